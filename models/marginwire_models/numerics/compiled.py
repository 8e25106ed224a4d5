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
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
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


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        while compiling.on_first and started.data["dispatcher"].py_func in _kernels:
            compiling.on_first.pop(0)()

    def on_end(self, ended: Any) -> None:
        pass


_kernels: set[Callable[..., Any]] = set()
event.register("numba:compile", _FirstCompilation())


def _save_in_turn(save: Callable[..., None], folder: str, *arguments: Any) -> None:
    """numba numbers a kernel's files from its index, so two processes could give two signatures one file."""
    import fcntl  # which Windows lacks

    with open(os.path.join(folder, "lock"), "a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        save(*arguments)


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the result on disk where a folder can be written."""
    if function.__name__ in compiling.left_out:
        return cast(Function, lambda *_: None)
    _kernels.add(function)
    configured = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder = _cache_folder(_package_of(function))
    try:
        os.makedirs(folder, exist_ok=True)
        writable = os.access(folder, os.W_OK)
    except OSError:
        writable = False
    try:
        compiled: Any = numba.njit(cache=writable, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = configured
    if writable and os.name == "posix" and not numba.config.DISABLE_JIT:
        compiled._cache.save_overload = functools.partial(_save_in_turn, compiled._cache.save_overload, folder)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """A small function for kernels to call, which must not stand in the way of vectorising their loops."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy")(function))


def rule(function: Function) -> Function:
    """Leave a function as plain Python, and let kernels call it too: it is then compiled into them."""
    return cast(Function, register_jitable(forceinline=True, error_model="numpy")(function))
