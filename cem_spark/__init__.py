"""Infer who follows whom from a log of posts and reposts. Only the names here are public."""

from typing import TYPE_CHECKING, Any

from cem_spark.errors import CemSparkError, InputError
from cem_spark.version import __version__ as __version__

if TYPE_CHECKING:
    from cem_spark.api import (
        Comparison,
        Result,
        Trace,
        compare,
        evaluate,
        explain,
        export,
        infer,
        load,
        prepare,
        read_trace,
        sample,
        simulate,
        users,
    )

__all__ = [
    "CemSparkError",
    "Comparison",
    "InputError",
    "Result",
    "Trace",
    "compare",
    "evaluate",
    "explain",
    "export",
    "infer",
    "load",
    "prepare",
    "read_trace",
    "sample",
    "simulate",
    "users",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that --help and a bad flag answer at once."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import cem_spark.api

    return getattr(cem_spark.api, name)
