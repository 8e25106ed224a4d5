"""Keeping the C library from holding on to a snapshot's memory, which would double a restore's peak."""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # the numbers of glibc's settings
_SMALL, _USUAL = 256 << 10, 32 << 20  # the second is where glibc's own choice ends up


@contextmanager
def returning_memory() -> Iterator[None]:
    """Meanwhile a large block goes back to the system when it is freed. For good, that would slow margining."""
    if platform.libc_ver()[0] != "glibc":
        yield
        return
    library = ctypes.CDLL(None)
    library.mallopt(_MMAP_THRESHOLD, _SMALL)
    try:
        yield
    finally:
        library.mallopt(_MMAP_THRESHOLD, _USUAL)
        library.mallopt(_TRIM_THRESHOLD, 2 * _USUAL)
        library.malloc_trim(0)
