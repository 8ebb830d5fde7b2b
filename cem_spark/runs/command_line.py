"""How a report was made: its input, its window, the version, and the command that repeats it."""

import re
import shlex
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from cem_spark.runs.run import Given, Run
from cem_spark.settings import flag
from cem_spark.trace.prepared import Prepared
from cem_spark.version import __version__

IN_MEMORY = "DATAFRAME"  # stands for an input that has no path


def how_made(command: str, run: Run, given: Given) -> dict[str, Any]:
    """The command is spelled from the settings, so it holds for the API and for --config too."""
    request = run.request
    trace = _path(run.data.path if isinstance(run.data, Prepared) else run.data)
    words = ["cem-spark", command, trace, "--out", _path(request.output.out or "DIR")]
    own = request.comparing if command == "compare" else request.extras
    groups = (
        request.reading,
        request.settings,
        request.evaluating,
        request.running,
        request.limits,
        own,
    )
    for option in dict.fromkeys(option for group in groups for option in _changed(group)):
        words += option
    inputs = [*vars(given).items(), ("profiles", run.profiles)]
    lists = run.exclude_users or ([run.exclusion] if run.exclusion else [])
    for name, value in [*inputs, *(("exclude_users", source) for source in lists)]:
        if value is not None:
            words += [flag(name), _path(value)]
    return {
        "input": trace,
        "since": request.reading.since,
        "until": request.reading.until,
        "version": __version__,
        "command": shlex.join(words),
    }


def _changed(group: Any) -> Iterator[tuple[str, ...]]:
    """The flags for the settings that differ from their defaults."""
    for setting in fields(group):
        value = getattr(group, setting.name)
        if value == setting.default:
            continue
        if isinstance(value, bool):
            yield (flag(setting.name if value else f"no_{setting.name}"),)
        else:
            yield flag(setting.name), str(value)


def _path(source: object) -> str:
    """The page is meant to be passed on, so without any password or token that a URI holds."""
    if not isinstance(source, str):
        return IN_MEMORY
    if "://" not in source:
        return source
    return re.sub(r"\?\w+=.*", "", re.sub(r"://[^/@]*:[^@]*@", "://", source))
