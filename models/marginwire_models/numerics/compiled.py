"""How kernels are compiled and cached.

No kernel uses fast-math: the compiler may not reorder or fuse arithmetic, so the same inputs give the same bits
whatever the width of the processor's vectors.
"""

import functools
import hashlib
import inspect
import os
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from marginwire_models.numerics import compiling

Function = TypeVar("Function", bound=Callable[..., Any])

_MODELS = Path(__file__).parents[1]
_MARKS = (b"numerics.compiled", b"numba", b"IntEnum")
_CONSTANTS = re.compile(r"from marginwire_models\.([\w.]+) import (?:\([^)]*?|.*?)\b[A-Z][A-Z_]+\b")


def drawn_on(package: Path) -> set[Path]:
    """The sources that hold compiled code, and those that they take constants from."""
    found = [path for path in package.rglob("*.py") if any(mark in path.read_bytes() for mark in _MARKS)]
    found += {Path(__file__), _MODELS / "rules" / "scenario_grid.py"}.difference(found)
    for path in found:
        named = (
            _MODELS.joinpath(*name.split(".")).with_suffix(".py")
            for name in _CONSTANTS.findall(path.read_text("utf-8"))
        )
        found += {each for each in named if each.exists()}.difference(found)
    return set(found)


@functools.cache
def _cache_folder(package: Path) -> str:
    # numba notices a change to a kernel's own file, but not to a kernel or constant that it takes from another.
    # A stale kernel is a wrong margin, so the folder is named after every source that a kernel may draw on.
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(drawn_on(package))))
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("NUMBA_CACHE_DIR") or os.path.join(user_cache, "marginwire")
    return os.path.join(root, f"{package.name}-{digest.hexdigest()[:16]}")


def _package_of(function: Callable[..., Any]) -> Path:
    """Pricing draws only on the scenario grid and is the slowest to compile, so it has a folder of its own."""
    folder = Path(inspect.getfile(function)).parent
    return folder if folder.name == "pricing" else _MODELS


def _tell_of_compiling() -> None:
    while compiling.on_first:
        compiling.on_first.pop(0)()


class _NoCache(NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        _tell_of_compiling()


class _SharedCache(FunctionCache):  # type: ignore[misc]
    """While one process compiles a kernel, the others wait for it.

    That spares them the work. Besides, numba numbers a kernel's files from its index, so two processes could give two
    signatures one file.
    """

    def __init__(self, function: Callable[..., Any], folder: str) -> None:
        configured, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = configured
        self._lock_path, self._turn = (
            os.path.join(folder, f"{function.__module__}.{function.__name__}.lock"),
            ExitStack(),
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # numba would set up its whole compiler, which takes a second
        if (loaded := self._load_overload(signature, context)) is None:
            _tell_of_compiling()
            self._wait_for_turn()
            if (loaded := self._load_overload(signature, context)) is not None:
                self._turn.close()
        return loaded

    def _wait_for_turn(self) -> None:
        if os.name == "posix":
            import fcntl

            self._turn.close()  # which a compilation that failed has left open
            fcntl.flock(self._turn.enter_context(open(self._lock_path, "a")), fcntl.LOCK_EX)  # noqa: SIM115

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with self._turn:
            super().save_overload(signature, compiled)


@functools.cache
def _is_writable(folder: str) -> bool:
    with suppress(OSError):
        os.makedirs(folder, exist_ok=True)
    return os.access(folder, os.W_OK)


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the result on disk where a folder can be written."""
    if function.__name__ in compiling.left_out:
        return cast(Function, lambda *_: None)
    compiled: Any = numba.njit(error_model="numpy", no_cfunc_wrapper=True)(function)
    folder = _cache_folder(_package_of(function))
    compiled._cache = _SharedCache(function, folder) if _is_writable(folder) else _NoCache()
    return cast(Function, compiled)


def rule(function: Function) -> Function:
    """Leave a function as plain Python, and let kernels call it too: it is then compiled into them."""
    return cast(Function, register_jitable(forceinline=True, error_model="numpy", no_cfunc_wrapper=True)(function))


inline = rule  # for a kernel's own small parts, which need not run as plain Python
