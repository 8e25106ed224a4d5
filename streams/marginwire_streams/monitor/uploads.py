"""Files that a user sends with a question. They are read aside, and then deleted."""

import os
import re
import tempfile
from pathlib import Path, PureWindowsPath
from zoneinfo import ZoneInfo

from marginwire_models.queries.estimate import Estimate
from marginwire_models.queries.stress.worst_days import PastMoves
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Reading
from marginwire_streams.monitor.messages import EstimateRequest, Upload
from marginwire_streams.replay.inputs import estimate_of, past_moves

READING_SECONDS = 60


def _saved(upload: Upload) -> tuple[list[str], Reading]:
    """Under its own name, which messages quote, in a folder that becomes this process's own."""
    os.chdir(tempfile.mkdtemp())
    name = re.sub(r"[^\w .()+-]|^[.-]", "_", PureWindowsPath(upload.name).name[-60:]) or "upload"
    Path(name).write_bytes(upload.content)
    try:
        zone = ZoneInfo(upload.time_zone) if upload.time_zone else None
    except (KeyError, ValueError, OSError):
        raise CannotRun("`time_zone` must be an IANA name such as Europe/Oslo") from None
    mark = {None: None, "point": ".", "comma": ","}[upload.decimal]
    reading = Reading(upload.columns, zone=zone, date_order=upload.date_order, decimal=mark, quiet=True)
    reading.encoding = upload.encoding
    return [name], reading


def uploaded_estimate(asked: EstimateRequest) -> tuple[Estimate, list[str]]:
    """With what the reader assumed."""
    files, reading = _saved(asked.file)
    reading.types[""] = asked.rows_are
    reading.defaults |= {"account": asked.account} if asked.account else {}
    return estimate_of(files, reading, asked.member, asked.currency), sorted(reading.said)


def uploaded_history(upload: Upload, horizon: int) -> PastMoves:
    return past_moves(*_saved(upload), horizon)
