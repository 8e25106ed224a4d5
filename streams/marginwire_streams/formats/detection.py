"""A file's encoding and format, from its first bytes."""

import codecs
import io
import re
from typing import IO, Any, Literal

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.containers import Source
from marginwire_streams.formats.fix.files import looks_like_fix
from marginwire_streams.formats.fpml.documents import looks_like_fpml
from marginwire_streams.formats.reading import Reading

Format = Literal["JSON Lines", "JSON", "FIX", "FpML", "text table", "xlsx", "empty"]

WRAPPED_ARRAY = re.compile(r'\s*\{\s*"(?:events|data|records)"\s*:\s*(?=\[)')
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def encoding_of(source: Source, reading: Reading) -> str:
    """What the file marks goes before --encoding. A legacy code page is never guessed."""
    for mark, name in _MARKS.items():
        if source.head.startswith(mark):
            return name
    if re.match(rb"([^\0]\0){4}", source.head):
        return "utf-16-le"
    if re.match(rb"(\0[^\0]){4}", source.head):
        return "utf-16-be"
    return reading.encoding or "utf-8-sig"


def as_text(stream: Any, source: Source, reading: Reading) -> IO[str]:
    """Bytes that do not decode are kept, to be refused where they matter."""
    return io.TextIOWrapper(stream, encoding_of(source, reading), errors="surrogateescape")


def head_of(source: Source, reading: Reading) -> str:
    try:
        return source.head.decode(encoding_of(source, reading), errors="replace")
    except UnicodeError as error:
        raise CannotRun(f"cannot read {source.name}: {error}") from None


def format_of(source: Source, reading: Reading) -> Format:
    if source.workbook:
        return "xlsx"
    head = head_of(source, reading).strip()
    if not head and len(source.head) < 4096:
        return "empty"
    first, _, rest = head.replace("\r", "\n").partition("\n")
    first, has_events = first.strip(), bool(re.search(r'^\{\s*"', rest, re.MULTILINE))
    if first.startswith("{"):
        goes_on = first == "{" or (not first.endswith("}") and re.match(r'\s*"', rest))
        return "JSON" if goes_on or WRAPPED_ARRAY.match(head) else "JSON Lines"
    if re.match(r"\[\s*([{\]]|$)", head):
        return "JSON Lines" if first.endswith("]") and has_events else "JSON"
    if looks_like_fpml(source.head):
        return "FpML"
    if looks_like_fix(source.head):
        return "FIX"
    if has_events or not head or re.search(r"\.(jsonl|ndjson)(\.gz)?$", source.name):
        return "JSON Lines"
    if head.startswith("<") and not re.match(r"<\w+>[,;\t]<", head):  # MetaStock's headers are in such brackets
        raise CannotRun(f"{source.name} is HTML or XML other than FIXML and FpML; save the table as CSV or xlsx")
    if "\0" in head[:1024]:
        raise CannotRun(f"{source.name} is not text, xlsx, gzip or zip; if it is text, name its --encoding")
    return "text table"
