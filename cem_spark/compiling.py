"""Numba's options for our kernels."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from cem_spark.version import __version__

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile at first use, and keep the machine code in Numba's cache.

    A kernel may only call kernels of its own file: the cache watches no other.
    """
    # The cache's files go by this name. An earlier release's may name modules that are gone.
    function.__qualname__ += "_" + __version__.replace(".", "_")
    # Without Python's lock, a long kernel on the driver does not hold up its other threads.
    compile_: Any = partial(numba.njit, function, error_model="numpy", nogil=True)
    try:
        compiled = compile_(cache=True)
    except RuntimeError:  # none of the folders that Numba would cache in is writable
        try:
            numba.config.CACHE_DIR = str(_own_temporary_folder())  # type: ignore[attr-defined]
            compiled = compile_(cache=True)
        except (OSError, RuntimeError):
            return cast(Function, compile_())
    _copy_shipped(function, Path(compiled.stats.cache_path))
    return cast(Function, compiled)


def _own_temporary_folder() -> Path:
    folder = Path(tempfile.gettempdir(), f"cem-spark-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or found.st_mode & 0o077:  # we run the code that is in it
        raise PermissionError(f"{folder} is open to other users")
    return folder


def _copy_shipped(function: Callable[..., Any], cache: Path) -> None:
    """Numba reads a cache only where it may write, and a cluster's packages are read-only."""
    source = Path(function.__code__.co_filename)
    shipped, names = source.parent / "__pycache__", f"{source.stem}.{function.__qualname__}-*"
    with suppress(OSError):  # it is then compiled again
        if shipped == cache or any(cache.glob(f"{names}.nbi")):
            return
        # The index last, and each file whole, since other workers may be looking.
        for file in (*shipped.glob(f"{names}.nbc"), *shipped.glob(f"{names}.nbi")):
            copy = cache / f"{uuid.uuid4().hex}.partial"
            shutil.copyfile(file, copy)
            copy.replace(cache / file.name)


def step(function: Function) -> Function:
    """A part of this file's kernels. It compiles quicker, having no way in from Python."""
    return cast(Function, register_jitable(error_model="numpy")(function))


def fast_step(function: Function) -> Function:
    """A step whose sums may be regrouped, so that they can be vectorised."""
    register = register_jitable(error_model="numpy", fastmath={"reassoc", "nnan", "nsz"})
    return cast(Function, register(function))
