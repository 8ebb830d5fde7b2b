"""Numba's options for our kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile at first use, and keep the machine code in Numba's cache.

    A kernel may only call kernels of its own file: the cache watches no other.
    """
    try:
        return cast(Function, numba.njit(function, cache=True, error_model="numpy"))
    except RuntimeError:  # none of the folders that Numba would cache in is writable
        return cast(Function, numba.njit(function, error_model="numpy"))


def step(function: Function) -> Function:
    """A part of this file's kernels. It compiles quicker, having no way in from Python."""
    return cast(Function, register_jitable(error_model="numpy")(function))


def fast_step(function: Function) -> Function:
    """A step whose sums may be regrouped, so that they can be vectorised."""
    register = register_jitable(error_model="numpy", fastmath={"reassoc", "nnan", "nsz"})
    return cast(Function, register(function))
