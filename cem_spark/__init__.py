"""Infer who follows whom from a log of posts and reposts. Only the names here are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cem_spark.errors import CemSparkError, InputError

if TYPE_CHECKING:
    from cem_spark.api import (
        Comparison,
        Trace,
        compare,
        evaluate,
        explain,
        infer,
        prepare,
        read_trace,
        simulate,
    )
    from cem_spark.runs.stored import Result, load

__version__ = "0.1.0"
__all__ = [
    "CemSparkError", "Comparison", "InputError", "Result", "Trace", "compare", "evaluate",
    "explain", "infer", "load", "prepare", "read_trace", "simulate",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    """Import on first use, so that --help and a bad flag answer at once."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "runs.stored" if name in ("Result", "load") else "api"
    return getattr(import_module(f"{__name__}.{module}"), name)
