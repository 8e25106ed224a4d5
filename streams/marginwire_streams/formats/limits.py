"""How much a file may hold. docs/files.md states these."""

from marginwire_streams.console.errors import CannotRun

MIB = 2**20
FILE_BYTES = 8192 * MIB  # packed or unpacked
WORKBOOK_BYTES = 1024 * MIB  # unpacked
WORKBOOK_PART_BYTES = 128 * MIB  # of a part other than a sheet, since it is held in memory
RATIO = 250
RATIO_FROM_BYTES = 16 * MIB  # less than this does no harm at any ratio
MEMBERS = 500
NESTING = 3
ROW_CHARACTERS = MIB
CELL_CHARACTERS = 131_072  # also the csv module's own limit
COLUMNS = 10_000
SHEET_ROWS = 1_048_576
SHEET_MEMORY, SHEET_SECONDS = 1024 * MIB, 60  # for an xls or ods workbook
HEADER_ROWS = 50
TABLES = 200  # in one file


def require_unpackable(name: str, packed: int, unpacked: int, most: int | None = FILE_BYTES) -> None:
    if most is not None and unpacked > most:
        raise CannotRun(f"{name} unpacks to more than the limit of {most // MIB} MiB; split it")
    if unpacked > max(RATIO_FROM_BYTES, RATIO * packed):
        raise CannotRun(f"{name} unpacks to more than the limit of {RATIO} times its size; unpack it first")


def require_few(name: str, members: int) -> None:
    if members > MEMBERS:
        raise CannotRun(f"{name} holds more than the limit of {MEMBERS} files")
