"""How a report was made: its input, its window, the version, and the command that repeats it."""

import re
import shlex
from dataclasses import Field, fields
from typing import Any

from cem_spark.options import flag
from cem_spark.runs.cleaned_trace import Trace
from cem_spark.runs.groups import Fitting
from cem_spark.runs.run import Run
from cem_spark.version import __version__

IN_MEMORY = "DATAFRAME"  # stands for an input that has no path
# Or left out, since a command that is pasted must replace nothing and let nobody back.
SPELLED_APART = (
    "trace",
    "out",
    "exclude_users",
    "overwrite",
    "lease_seconds",
    "end_exclusion",
    "log",
)


def how_made(command: str, options: Fitting, run: Run) -> dict[str, Any]:
    """The command is spelled from the options, so it holds for the API and for --config too."""
    values = vars(options) | vars(run.reading)
    if isinstance(trace := options.trace, Trace):
        profiles = trace.profiles if options.profiles is None else options.profiles
        values |= {"trace": trace.source, "profiles": profiles}
    words = ["cem-spark", command, _path(values["trace"]), "--out", _path(options.out or "DIR")]
    for entry in fields(options):
        if entry.name not in SPELLED_APART:
            words += _flag_for(entry, values[entry.name])
    for source in run.erasure.sources:
        words += [flag("exclude_users"), _path(source)]
    return {
        "input": words[2],
        "since": run.reading.since,
        "until": run.reading.until,
        "version": __version__,
        "command": shlex.join(words),
    }


def _flag_for(entry: Field, value: Any) -> list[str]:
    if entry.metadata.get("is_data"):
        return [] if value is None else [flag(entry.name), _path(value)]
    if value == entry.default:
        return []
    if isinstance(value, bool):
        return [flag(entry.name if value else f"no_{entry.name}")]
    return [flag(entry.name), str(value)]


def _path(source: object) -> str:
    """An input's path, without any password or token, since the page is meant to be passed on."""
    if not isinstance(source, str):
        return IN_MEMORY
    if "://" not in source:
        return source
    return re.sub(r"\?\w+=.*", "", re.sub(r"://[^/@]*:[^@]*@", "://", source))
