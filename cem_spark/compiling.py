"""Kernels are compiled by Numba once a machine, whichever process asks first."""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending

Function = TypeVar("Function", bound=Callable[..., Any])
PACKED = Path(__file__).with_name("packed")  # `make dist` marks what each executor unpacks anew
_locked: set[str] = set()


def kernel(function: Function, **options: Any) -> Function:
    """Compile at first use, keeping the machine code on disk where there is a place for it.

    A kernel may only call kernels of its own file: the cache watches no other.
    """
    source = _cached_beside(Path(function.__code__.co_filename))
    function.__code__ = function.__code__.replace(co_filename=str(source))
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return cast(Function, numba.njit(**options)(function))
    compiled.compile = _alone(str(source))(compiled.compile)
    return cast(Function, compiled)


def step(function: Function, **options: Any) -> Function:
    """A part of this file's kernels. It compiles quicker, having no way in from Python."""
    return cast(
        Function, numba.extending.register_jitable(error_model="numpy", **options)(function)
    )


def fast_step(function: Function) -> Function:
    """A step whose sums may be regrouped, so that they can be vectorised."""
    return step(function, fastmath={"reassoc", "nnan", "nsz"})


def is_cached(compiled: Any) -> bool:
    """Whether a kernel's machine code is on disk, or has no place there."""
    if compiled.stats.cache_path is None:
        return True
    source = Path(compiled.py_func.__code__.co_filename)
    indexes = Path(compiled.stats.cache_path).glob(f"{source.stem}.{compiled.__name__}-*.nbi")
    return any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes)


@cache
def _cached_beside(source: Path) -> Path:
    """Numba caches beside the source, and ignores a cache that it cannot write to.

    So a packed or read-only package lends a copy, with its compiled kernels, to the machine.
    """
    if sys.platform == "win32" or (os.access(source.parent, os.W_OK) and not PACKED.exists()):
        return source
    with suppress(OSError):
        home = Path(tempfile.gettempdir(), f"cem-spark-{os.getuid()}")
        home.mkdir(0o700, exist_ok=True)
        if home.lstat().st_uid == os.getuid() and not home.lstat().st_mode & 0o077:  # it holds code
            folder = home / hashlib.sha256(source.read_bytes()).hexdigest()[:32]
            if not folder.exists():
                _copy_whole(source, folder)
            return folder / source.name if (folder / source.name).exists() else source
    return source


def _copy_whole(source: Path, folder: Path) -> None:
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        (compiled := Path(scratch, "new", "__pycache__")).mkdir(parents=True)
        shutil.copy2(source, compiled.parent)
        for file in source.parent.glob(f"__pycache__/{source.stem}.*.nb[ic]"):
            shutil.copyfile(file, compiled / file.name)
        with suppress(OSError):  # another process was first
            compiled.parent.rename(folder)


@contextmanager
def _alone(source: str) -> Iterator[None]:
    """Other processes wait here, and then find the kernel in the cache."""
    with ExitStack() as stack:
        if source not in _locked:  # else a kernel is compiling one that it calls
            _locked.add(source)
            stack.callback(_locked.discard, source)
            with suppress(ImportError, OSError):  # without locks, each compiles for itself
                import fcntl

                fcntl.flock(stack.enter_context(open(source)), fcntl.LOCK_EX)
        yield
