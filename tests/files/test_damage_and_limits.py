import gzip
import io
import json
import os
import random
import zipfile
from concurrent.futures import ThreadPoolExecutor

import openpyxl
import pytest

from marginwire_schemas.codec import MAX_EVENT_BYTES, InvalidEvent, decode
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats import limits
from marginwire_streams.formats.events import read_events
from marginwire_streams.formats.histories import read_history
from marginwire_streams.formats.reading import Reading
from tests.files.support import BOOK, NOON, events, tables, write

SPLINTERS = [*(bytes([each]) for each in b'",;\n\r\0\xff%-.:/09[{ '), b"1e999", b"\xc2\xb2", b"9" * 40, b"N/A", b"0000"]


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def samples():
    book, saved, prices = openpyxl.Workbook(), io.BytesIO(), (BOOK / "prices.csv").read_bytes()
    for row in tables()["prices"]:
        book.active.append(row)
    book.save(saved)
    return [
        *(path.read_bytes() for path in sorted(BOOK.iterdir())),
        json.dumps(events(BOOK), indent=1).encode(),
        b"Date,3 Mo,1 Yr,10 Yr\n03/25/2026,4.1,4.2,4.5\n03/04/2026,4.1,N/A,4.4\n",
        b"ISIN;CH1\nSYMBOL;SARON\nDate;Close\n02.11.2023; 1,7\n01.11.2023; 1,701\n",
        b"Price,Close,High\nTicker,A,A\nDatetime,,\n2025-05-09 13:44:00+00:00,5.5,6\n",
        b'X,Last: 5\n"Date: May 4, 2023 at 4:31 PM EDT"\nCalls,Bid,Ask,IV,Puts,Bid,Ask,IV\n'
        b"X230914C00005000,1,2,0.2,X230914P00005000,1,2,0\n",
        b"type,member,account,underlying,expiry,strike,cp,long,short,multiplier\nposition,M,A,X,6/19/26,5,C,2,1,10\n",
        prices.decode().encode("utf-16"),
        gzip.compress(prices, mtime=0),
        zipped({"prices.csv": prices}),
        saved.getvalue(),
    ]


def test_damaged_files_give_events_refusals_or_one_message(tmp_path):
    chance, originals, outcomes = random.Random(1), samples(), set()
    for _ in range(int(os.environ.get("MARGINWIRE_DAMAGED_FILES", 1500))):
        data = bytearray(chance.choice(originals))
        for _ in range(chance.randint(1, 4)):
            at, splinter = chance.randrange(len(data) + 1), chance.choice([b"", *SPLINTERS])
            data[at : at + chance.choice([0, 1, len(splinter), len(splinter), 5, len(data)])] = splinter
        names = [str(write(tmp_path / "trades.csv", bytes(data)))]
        try:
            for _, entry in read_events(names, Reading(quiet=True), is_whole=chance.random() < 0.2):
                outcomes.add("refusal" if entry.refusal and entry.refusal.encode() else "event")
            read_history(names, Reading(quiet=True))
        except CannotRun:
            outcomes.add("message")
    assert outcomes == {"event", "refusal", "message"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: gzip.compress(b"x" * 40 * limits.MIB), "limit of"),
        (lambda: gzip.compress(b'{"a": 1}\n' + b" " * 40 * limits.MIB), "250 times"),
        (lambda: zipped({"a.csv": b"0" * 20 * limits.MIB}), "250 times"),
        (lambda: zipped({f"{number}.csv": b"" for number in range(501)}), "500 files"),
        (lambda: gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a")))), "3 levels"),
        (lambda: b"symbol,price\nA," + b"1" * 200_000, "a cell is over the limit"),
        (lambda: b"symbol,price\n" + b"1," * 20_000, "10000 columns"),
    ],
)
def test_a_file_past_a_limit_is_refused(content, message, tmp_path):
    with pytest.raises(CannotRun, match=message):
        events(write(tmp_path / "file", content()))


@pytest.mark.parametrize("line", [b"PAD{}", b"{}PAD{}"])
def test_a_line_that_spaces_take_past_the_limit_is_refused_and_not_cut_short(line, tmp_path):
    clock = b'{"type": "clock", "time": "2026-03-02T12:00:00Z"}'
    padded = line.replace(b"{}", clock).replace(b"PAD", b" " * (MAX_EVENT_BYTES + 2))
    _, (_, entry), _ = read_events([str(write(tmp_path / "file", b"\n".join([clock, padded, clock])))])
    with pytest.raises(InvalidEvent, match="larger than the limit"):
        decode(entry.raw)


def test_a_file_that_is_too_large_is_refused_unread(tmp_path):
    os.truncate(write(tmp_path / "file", b""), limits.FILE_BYTES + 1)
    with pytest.raises(CannotRun, match="larger than the limit"):
        events(tmp_path / "file")


def test_a_pipe_gives_its_first_event_while_it_is_open():
    source, sink = os.pipe()
    with ThreadPoolExecutor() as pool, open(source, "rb"), open(sink, "wb", buffering=0) as pipe:
        pipe.write(json.dumps({"type": "clock", "time": NOON}).encode() + b"\n")
        _, entry = pool.submit(next, read_events([f"/dev/fd/{source}"])).result(timeout=10)
    assert decode(entry.raw)[0].time.hour == 12
