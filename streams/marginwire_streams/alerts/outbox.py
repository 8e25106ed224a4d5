"""The Faust table of deliveries, and its stored format."""

import asyncio
from collections.abc import Iterator
from typing import Any

import faust
import msgspec

from marginwire_streams.alerts.alert import Alert
from marginwire_streams.alerts.transport import FAUST_LOG

FORMAT_VERSION = 1
MOST_UNWRITTEN = 2000


class Entry(msgspec.Struct, frozen=True):
    """Pending while it has its alert; afterwards it stays a while, so that a repeat of the event is known.

    One record does both jobs because two could not be written atomically.
    """

    version: int
    order: int
    alert: Alert | None = None


_decode = msgspec.json.Decoder(Entry).decode


def key_for(partition: int, route: str, event_id: str) -> bytes:
    return f"{partition}/{route}/{event_id}".encode()


def route_of(key: bytes) -> str:
    return key.split(b"/", 2)[1].decode()


class Outbox(faust.Table):  # type: ignore[misc]
    """A table that can be written outside an agent, and knows when Kafka has its writes."""

    logger = FAUST_LOG

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._unwritten: set[asyncio.Future[Any]] = set()
        self.write_error: BaseException | None = None

    def put(self, key: bytes, order: int, alert: Alert | None) -> None:
        self[key] = msgspec.json.encode(Entry(FORMAT_VERSION, order, alert))

    def entry(self, key: bytes) -> Entry | None:
        """None if it is in another format."""
        try:
            entry = _decode(self.data[key])
        except msgspec.DecodeError:
            return None
        return entry if entry.version == FORMAT_VERSION else None

    def keep_only(self, partitions: set[int]) -> Iterator[bytes]:
        """The keys that remain. Faust would keep those that we wrote to a partition which has since moved away."""
        prefixes = tuple(f"{each}/".encode() for each in partitions)
        for key in list(self.data):
            if key and key.startswith(prefixes) and key.count(b"/") >= 2:
                yield key
            else:
                del self.data[key]

    @property
    def is_behind(self) -> bool:
        return len(self._unwritten) > MOST_UNWRITTEN

    async def written(self) -> bool:
        """Wait for every write so far. False for good once one has failed: memory is then ahead of Kafka."""
        if self._unwritten:
            await asyncio.wait(self._unwritten)
        return self.write_error is None

    def partition_for_key(self, key: bytes) -> int:
        return int(key.partition(b"/")[0])

    def send_changelog(self, *arguments: Any, **options: Any) -> Any:
        write = super().send_changelog(*arguments, **options)
        self._unwritten.add(write)
        write.add_done_callback(self._note_outcome)
        return write

    def _note_outcome(self, write: asyncio.Future[Any]) -> None:
        self._unwritten.discard(write)
        error = asyncio.CancelledError() if write.cancelled() else write.exception()
        self.write_error = self.write_error or error
