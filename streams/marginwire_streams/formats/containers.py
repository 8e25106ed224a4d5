"""Folders, archives and pipes, opened down to the files that they hold."""

import gzip
import io
import lzma
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path, PurePath
from typing import Any

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.console.progress import progress
from marginwire_streams.formats import limits
from marginwire_streams.formats.metered import Metered

HEAD_BYTES = 64 * 1024
_DAMAGE = (EOFError, UnicodeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
_NOT_READ = {
    b"%PDF": "a PDF; export the table as CSV or xlsx",
    b"PAR1": "Parquet; export it as CSV",
    b"BZh9": "packed with bzip2; unpack it, or use gzip or zip",
    b"\xfd7zXZ": "packed with xz; unpack it, or use gzip or zip",
    b"7z\xbc\xaf": "packed with 7-Zip; unpack it, or use gzip or zip",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip or zip",
}

Opener = Callable[[], AbstractContextManager[Any]]


@dataclass(frozen=True)
class Source:
    """One unpacked file. A pipe's can be opened only once, until it is `kept`."""

    name: str
    opener: Opener
    head: bytes
    is_pipe: bool = False
    workbook: str = ""  # xlsx, xls or ods

    @contextmanager
    def open(self) -> Iterator[Any]:
        with _explained(self.name), self.opener() as stream:
            yield stream

    def kept(self, stack: ExitStack) -> "Source":
        if not self.is_pipe:
            return self
        path = _copied(self, stack)
        return _source(self.name, partial(_from_disk, path, self.name), is_pipe=False)


def sources(names: Sequence[str], stack: ExitStack) -> list[Source]:
    """`stack` keeps archives and temporary copies until the reading ends."""
    if list(names).count("-") > 1:
        raise CannotRun("standard input (-) can be given only once")
    found = []
    for name in names:
        with _explained(name):
            for path in _folder(name) if name != "-" and os.path.isdir(name) else [name]:
                found += _unpacked(_named(path, stack), stack, 0)
    return found


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, *_DAMAGE) as error:
        reason = getattr(error, "strerror", None)
        raise CannotRun(
            f"cannot read {name}: {reason}" if reason else f"cannot read {name} to its end: {error}"
        ) from None


def _is_data(path: PurePath) -> bool:
    """Not what editors and file managers leave behind, nor a folder's description."""
    if any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in path.parts):
        return False
    return not path.name.lower().startswith(("readme", "thumbs.db", "desktop.ini"))


def _folder(name: str) -> list[str]:
    files = (path for path in Path(name).rglob("*") if _is_data(path.relative_to(name)) and path.is_file())
    paths = sorted(islice(files, limits.MEMBERS + 1))
    limits.require_few(name, len(paths))
    if not paths:
        raise CannotRun(f"the folder {name} holds no files")
    return list(map(str, paths))


def _named(name: str, stack: ExitStack) -> Source:
    if name == "-" or not os.path.isfile(name):
        stream = sys.stdin.buffer if name == "-" else stack.enter_context(Path(name).open("rb"))  # noqa: SIM115
        return _source(name, partial(nullcontext, stream), is_pipe=True, stack=stack)
    if os.path.getsize(name) > limits.FILE_BYTES:
        raise CannotRun(f"{name} is larger than the limit of {limits.FILE_BYTES // limits.MIB} MiB; split it")
    return _source(name, partial(_from_disk, name, name), is_pipe=False)


def _source(name: str, opener: Opener, *, is_pipe: bool, stack: ExitStack | None = None) -> Source:
    with _explained(name):
        if not is_pipe:
            with opener() as stream:
                return Source(name, opener, stream.read(HEAD_BYTES))
        assert stack is not None
        stream, head = stack.enter_context(opener()), b""
        # A pipe may be live: wait for no more than its first line.
        while len(head) < HEAD_BYTES and b"\n" not in head.lstrip() and (more := stream.read1(HEAD_BYTES)):
            head += more
        return Source(name, partial(io.BufferedReader, Metered(stream, head=head)), head, is_pipe=True)


@contextmanager
def _from_disk(path: str, name: str) -> Iterator[Any]:
    with open(path, "rb") as file:
        if (size := os.path.getsize(path)) < limits.MIB:
            yield file
        else:
            with progress(f"Reading {PurePath(name).name}".replace("[", "(")) as report:
                yield io.BufferedReader(Metered(file, lambda count: report(count / size)), HEAD_BYTES)


@contextmanager
def _gunzipped(source: Source) -> Iterator[Any]:
    most = None if source.is_pipe else limits.FILE_BYTES
    with source.opener() as stream:
        packed = Metered(stream)
        unpacked = gzip.GzipFile(fileobj=packed, mode="rb")
        yield io.BufferedReader(
            Metered(unpacked, lambda count: limits.require_unpackable(source.name, packed.count, count, most))
        )


def _copied(source: Source, stack: ExitStack) -> str:
    path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory(prefix="marginwire-")), "copy")
    with source.open() as stream, open(path, "wb") as copy:
        shutil.copyfileobj(Metered(stream, lambda count: limits.require_unpackable(source.name, count, count)), copy)
    return path


def _unpacked(source: Source, stack: ExitStack, depth: int) -> list[Source]:
    if depth > limits.NESTING:
        raise CannotRun(f"{source.name} is packed deeper than the limit of {limits.NESTING} levels")
    if source.head.startswith(b"\x1f\x8b"):
        inner = _source(source.name, partial(_gunzipped, source), is_pipe=source.is_pipe, stack=stack)
        return _unpacked(inner, stack, depth + 1)
    if source.head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _unzipped(source, _copied(source, stack) if depth or source.is_pipe else source.name, stack, depth)
    if source.head.startswith(b"\xd0\xcf\x11\xe0"):
        return [replace(source.kept(stack), workbook="xls")]
    for start, what in _NOT_READ.items():
        if source.head.startswith(start):
            raise CannotRun(f"{source.name} is {what}")
    if source.head[257:263] in (b"ustar\0", b"ustar "):
        raise CannotRun(f"{source.name} is a tar archive; unpack it, or use zip")
    return [source]


def _unzipped(source: Source, path: str, stack: ExitStack, depth: int) -> list[Source]:
    """zipfile never gives more than a member's stated size, so the stated sizes can be trusted."""
    try:
        archive = stack.enter_context(zipfile.ZipFile(path))
    except ValueError as error:
        raise zipfile.BadZipFile(error) from None
    members, name = [each for each in archive.infolist() if not each.filename.endswith("/")], source.name
    inside = {each.filename for each in members}
    is_ods = "mimetype" in inside and b"opendocument.spreadsheet" in archive.open("mimetype").read(100)
    is_workbook = "xl/workbook.xml" in inside or is_ods
    limits.require_few(name, len(members))
    most = limits.WORKBOOK_BYTES if is_workbook else limits.FILE_BYTES
    limits.require_unpackable(name, os.path.getsize(path), sum(each.file_size for each in members), most)
    if any(each.flag_bits & 1 for each in members):
        raise CannotRun(f"{name} has a password; unpack it first")
    if is_workbook:
        held = max(each.file_size * (not each.filename.startswith("xl/worksheets/")) for each in members)
        limits.require_unpackable(f"a part of {name}", held, held, limits.WORKBOOK_PART_BYTES)
        return [
            replace(
                source,
                opener=partial(open, path, "rb"),
                is_pipe=False,
                workbook="xlsx" if "xl/workbook.xml" in inside else "ods",
            )
        ]
    if inside & {"content.xml", "xl/workbook.bin", "word/document.xml"}:
        raise CannotRun(f"{name} is an office document other than xlsx, xls or ods; save it as .xlsx or CSV")
    found = []
    for member in sorted(members, key=lambda each: each.filename):
        if _is_data(PurePath(member.filename)):
            inner = _source(f"{name}/{member.filename}", partial(archive.open, member), is_pipe=False)
            found += _unpacked(inner, stack, depth + 1)
            limits.require_few(name, len(found))
    if not found:
        raise CannotRun(f"the archive {name} holds no files")
    return found
