"""`send`: files of events, checked to their end and then put on their topics."""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from typing import IO

import msgspec

from marginwire_schemas.codec import InvalidEvent, decode
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.console.problems import Problems
from marginwire_streams.formats.events import read_events
from marginwire_streams.formats.reading import Reading
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.sender import Outgoing, Sender
from marginwire_streams.kafka.topics import create_inputs


def send_files(files: Sequence[str], cluster: Cluster, reading: Reading, *, skip_invalid: bool) -> int:
    """Return the exit code. The files are checked to their end, into a spool, before the first event goes."""
    problems = Problems()
    with tempfile.TemporaryFile() as spool:
        for time, entry in read_events(files, reading, is_whole=False):
            try:
                if entry.refusal is not None:
                    raise InvalidEvent(entry.refusal)
                record = msgspec.msgpack.encode((time, decode(entry.raw)[0].topic, entry.raw))
                spool.write(len(record).to_bytes(4) + record)
            except InvalidEvent as error:
                problems.show(f"{entry.source()}: {error}")
        problems.finish()
        if problems.count and not skip_invalid:
            raise CannotRun(f"nothing was sent, as {problems.count} events are invalid; --skip-invalid sends the rest")
        create_inputs(cluster)
        sender = Sender(cluster)
        sender.send(_spooled(spool))
        sender.flush()
    print(f"sent {sender.count} events" + (f", skipped {problems.count}" if problems.count else ""), file=sys.stderr)
    return 1 if problems.count else 0


def _spooled(spool: IO[bytes]) -> Iterator[Outgoing]:
    spool.seek(0)
    while size := spool.read(4):
        yield msgspec.msgpack.decode(spool.read(int.from_bytes(size)))
