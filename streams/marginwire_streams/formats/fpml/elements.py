"""Reading an FpML element, and noting what has been read. A term that nothing has read cannot be honoured."""

from collections.abc import Iterator
from datetime import date
from xml.etree.ElementTree import Element

from marginwire_schemas.codec import InvalidEvent


class Node:
    def __init__(self, element: Element, ids: dict[str, Element], read: set[Element]) -> None:
        self.element, self._ids, self._read = element, ids, read

    def all(self, path: str) -> list["Node"]:
        return [Node(each, self._ids, self._read) for each in self.element.iterfind(path)]

    def find(self, path: str) -> "Node | None":
        found = self.all(path)
        if len(found) > 1:
            raise InvalidEvent(f"more than one `{path}` cannot be cleared")
        return found[0] if found else None

    def need(self, path: str) -> "Node":
        if (found := self.find(path)) is None:
            raise InvalidEvent(f"`{self.element.tag}` lacks `{path}`")
        return found

    def text(self, path: str = ".", default: str | None = None) -> str:
        found = self.need(path) if default is None else self.find(path)
        if found is None:
            return default or ""
        self._read.add(found.element)
        return (found.element.text or "").strip()

    def number(self, path: str, default: str | None = None) -> float:
        try:
            return float(self.text(path, default))
        except ValueError:
            raise InvalidEvent(f"`{path}` is not a number") from None

    def day(self, path: str) -> date:
        try:
            return date.fromisoformat(self.text(path)[:10])
        except ValueError:
            raise InvalidEvent(f"`{path}` is not a date") from None

    def tenor(self, path: str) -> str:
        """Such as 6M or 1T. Years are given in months."""
        count, unit = self.number(f"{path}/periodMultiplier"), self.text(f"{path}/period")
        return f"{12 * count:g}M" if unit == "Y" else f"{count:g}{unit}"

    def target(self, path: str) -> "Node":
        """Of a reference."""
        name = self.need(path).element.get("href", "")
        self.pass_over(path)
        if name not in self._ids:
            raise InvalidEvent(f"`{path}` refers to {name[:60]}, which is not in the document")
        return Node(self._ids[name], self._ids, self._read)

    def pass_over(self, *paths: str) -> None:
        """What changes no payment."""
        self._read.update(each for path in paths for found in self.element.iterfind(path) for each in found.iter())

    def unread(self) -> Iterator[str]:
        """The outermost elements of which nothing has been read."""
        for child in self.element:
            if self._read.isdisjoint(child.iter()):
                yield child.tag
            else:
                yield from Node(child, self._ids, self._read).unread()
