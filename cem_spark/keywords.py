"""The settings as the API's keyword arguments, typed for editors and described for `help`."""

import inspect
import os
import textwrap
from collections.abc import Callable
from dataclasses import fields
from datetime import date
from typing import Any, TypedDict, TypeVar

from cem_spark.settings import Validated

Path = str | os.PathLike[str]
Function = TypeVar("Function", bound=Callable[..., Any])


class ReadKeywords(TypedDict, total=False):
    format: str | None
    columns: str | None
    sql: str | None
    exact_ids: bool
    encoding: str | None
    time_unit: str | None
    date_order: str | None
    first_sharer: bool
    since: str | date | None
    until: str | date | None
    max_malformed: float


class _ErasureKeywords(TypedDict, total=False):
    end_exclusion: bool


class _OutputKeywords(_ErasureKeywords, total=False):
    out: Path | None
    overwrite: bool
    lease_seconds: float


class _FitKeywords(_OutputKeywords, total=False):
    method: str
    epsilon: float
    max_iterations: int
    lambda_: float | None
    start: str
    seed: int
    threshold: float | None
    repair: bool | None
    recorded: bool
    all_pairs: bool
    max_predecessors: int | None
    max_work: float | None
    partitions: int | None
    exact_lp: bool
    strict: bool
    max_dropped: float
    checkpoint_seconds: float | None


class InferKeywords(_FitKeywords, total=False):
    report: bool
    edges_table: str | None
    max_change: float | None


class _GraphKeywords(TypedDict, total=False):
    graphframes: bool
    max_driver_edges: int
    graph_columns: str | None


class _MeasureKeywords(_GraphKeywords, total=False):
    path_sources: int | None
    truth_columns: str | None


class EvaluateKeywords(_MeasureKeywords, total=False):
    recorded: bool


class UsersKeywords(_GraphKeywords, _OutputKeywords):
    pass


class CompareKeywords(_FitKeywords, _MeasureKeywords):
    pass


class ExportKeywords(TypedDict, total=False):
    to: str | None
    raw: bool
    follower_first: bool
    timeline: bool
    pseudonyms: Path | None


class SimulateKeywords(TypedDict, total=False):
    rows: int
    users: int | None
    degree: float
    community: int
    largest: int
    repost_rate: float
    delay: float
    delay_spread: float
    outside: float
    via: float
    profile_noise: float | None
    seed: int


def describing(*groups: type[Validated]) -> Callable[[Function], Function]:
    """Add the settings of these groups to a docstring, in the words of the command's help."""
    entries = {entry.name: entry for group in reversed(groups) for entry in fields(group)}
    lines = ["Keyword Args:"]
    for name in dict.fromkeys(entry.name for group in groups for entry in fields(group)):
        about, default = entries[name].metadata, entries[name].default
        choices = f" ({', '.join(about['choices'])})" if "choices" in about else ""
        ending = "" if default is None else f"; {default!r} by default"
        line = f"{name}: {about['help']}{choices}{ending}."
        lines += textwrap.wrap(line, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)

    def described(function: Function) -> Function:
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", *lines])
        return function

    return described
