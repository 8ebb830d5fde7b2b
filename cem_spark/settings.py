"""Every setting, validated once. Flags, TOML keys and keyword arguments share these names."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import date
from typing import Any, TypeVar, get_args, get_type_hints

from cem_spark.errors import InputError

METHODS = ("cem", "timed", "star", "chain", "saito", "newman")
TALLEST_EXACT = 2000  # the most constraints of a block whose LP is solved, without --exact-lp
Group = TypeVar("Group", bound="Validated")
FORMATS = (
    "csv",
    "json",
    "parquet",
    "orc",
    "twitter-v1",
    "twitter-v2",
    "twarc-csv",
    "bluesky",
    "mastodon",
    "coortweet",
    "netinf",
    "snscrape",
    "zeeschuimer",
    "misskey",
    "nostr",
    "cascades",
    "cascade-paths",
)


def setting(default: Any, text: str, **rules: Any) -> Any:
    """`rules` may hold `choices`, a `metavar`, and the inclusive bounds `least` and `most`."""
    return field(default=default, metadata={"help": text, **rules})


def flag(name: str) -> str:
    return "--" + name.rstrip("_").replace("_", "-")


def value_type(group: type, name: str) -> type:
    hint = get_type_hints(group)[name]
    return (get_args(hint) or (hint,))[0]


@dataclass(frozen=True)
class Validated:
    def __post_init__(self) -> None:
        for entry in fields(self):
            value, rules = getattr(self, entry.name), entry.metadata
            if value is None and entry.default is None:
                continue
            kind = value_type(type(self), entry.name)
            typed = isinstance(value, (int, float) if kind is float else kind)
            if not typed or (isinstance(value, bool) and kind is not bool):
                wanted = {float: "a number", int: "a whole number", bool: "true or false"}
                self._refuse(entry.name, wanted.get(kind, "text"))
            if value not in rules.get("choices", (value,)):
                self._refuse(entry.name, "one of " + ", ".join(rules["choices"]))
            if kind is float and not math.isfinite(value):
                self._refuse(entry.name, "a finite number")
            if "least" in rules and value < rules["least"]:
                self._refuse(entry.name, f"at least {rules['least']}")
            if "most" in rules and value > rules["most"]:
                hint = ", as a share: 30% is 0.3" if rules.get("metavar") == "SHARE" else ""
                self._refuse(entry.name, f"at most {rules['most']}{hint}")

    def _refuse(self, name: str, wanted: str) -> None:
        raise InputError(f"{flag(name)} is {getattr(self, name)!r}; it must be {wanted}.")


@dataclass(frozen=True)
class ReadOptions(Validated):
    """How to read and clean a trace."""

    format: str | None = setting(None, "the input's format; detected if absent", choices=FORMATS)
    columns: str | None = setting(
        None,
        "columns by name, position or path, such as pid=id,t=3,uid=user.id,rid=tags.0",
        metavar="MAP",
    )
    sql: str | None = setting(
        None, "read this query's result, in which the view `input` is the input", metavar="QUERY"
    )
    exact_ids: bool = setting(False, "take NA for an account, and Ann and ann for two")
    encoding: str | None = setting(
        None, "the code page of text that is not Unicode: cp1252, say", metavar="NAME"
    )
    time_unit: str | None = setting(
        None,
        "the unit of numeric times; told from their size if absent",
        choices=("s", "ms", "us", "ns", "days"),
    )
    date_order: str | None = setting(
        None, "how to read dates such as 01/02/2024 or 24-01-31", choices=("dmy", "mdy", "ymd")
    )
    first_sharer: bool = setting(
        False, "for logs without authors: assume that the earliest sharer of a thing wrote it"
    )
    since: str | None = setting(
        None, "keep reposts from this time on (ISO 8601 or epoch)", metavar="TIME"
    )
    until: str | None = setting(None, "keep reposts before this time", metavar="TIME")
    max_malformed: float = setting(
        0.05, "stop if a larger share of the rows is malformed", metavar="SHARE", least=0, most=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            "a".encode(self.encoding or "utf-8")
        except LookupError:
            self._refuse("encoding", "the name of an encoding, such as cp1252")

    def for_lists(self, columns: str | None) -> "ReadOptions":
        """Of the trace's options, those that apply to lists of edges or users too."""
        return ReadOptions(
            columns=columns, encoding=self.encoding, max_malformed=self.max_malformed
        )


@dataclass(frozen=True)
class Settings(Validated):
    """How to infer a graph."""

    method: str = setting("cem", "the inference method", choices=METHODS)
    epsilon: float = setting(
        0.001, "stop when Q moves less than this (L2 norm)", metavar="X", least=1e-12
    )
    max_iterations: int = setting(100, "the most passes over the data", least=1)
    lambda_: float | None = setting(
        None, "the penalty on sigma; max W if absent", metavar="X", least=0
    )
    start: str = setting("lp", "how the EM starts", choices=("lp", "random"))
    seed: int = setting(0, "the seed of the random start", least=0)
    threshold: float | None = setting(
        None,
        "a pair is an edge when its score is higher; 0.5, or 0.3 for timed",
        metavar="SCORE",
        least=0,
        most=1,
    )
    repair: bool | None = setting(
        None, "add edges until every repost is explained; on if absent, but off with --known"
    )
    recorded: bool = setting(True, "use the parents that the trace records; see also `evaluate`")
    all_pairs: bool = setting(False, "list every active pair in pairs/, not only sigma > 0")
    max_predecessors: int | None = setting(
        None, "approximate: a repost's sources are the author and this many latest", least=1
    )
    max_work: float | None = setting(
        None,
        "refuse a trace with more candidate pairs to visit; 2.5e9 a core if absent",
        metavar="PAIRS",
        least=1,
    )
    partitions: int | None = setting(
        None, "shards of followers; chosen from the work if absent", least=1, most=32768
    )
    exact_lp: bool = setting(False, "solve even a bot's huge block exactly, which can take days")

    @property
    def repairs(self) -> bool:
        """Whether repair is in force."""
        return self.repair is not False

    def with_known_lists(self) -> "Settings":
        """Lists show that many reposts come from no followee, so repairs would mostly be false."""
        return replace(self, method="timed", repair=bool(self.repair))

    @property
    def cut(self) -> float:
        """The threshold in force. Adding an edge raises F1 once its probability passes F1 / 2."""
        if self.threshold is not None:
            return self.threshold
        return 0.3 if self.method == "timed" else 0.5


@dataclass(frozen=True)
class GraphOptions(Validated):
    """How to work on a graph."""

    graphframes: bool = setting(False, "use GraphFrames, whatever the graph's size")
    max_driver_edges: int = setting(3_000_000, "larger graphs are worked on in parallel", least=0)
    graph_columns: str | None = setting(
        None, "the graph's columns, such as src=a,dst=b,score=w; dst is the follower", metavar="MAP"
    )


@dataclass(frozen=True)
class EvaluateOptions(GraphOptions):
    """How to measure a graph."""

    path_sources: int | None = setting(
        None, "measure paths from at most this many users; chosen by size if absent", least=1
    )
    truth_columns: str | None = setting(
        None, "the true graph's columns; dst is the follower", metavar="MAP"
    )
    recorded: bool = setting(True, "use recorded parents; without, score the guesses against them")


@dataclass(frozen=True)
class RunOptions(Validated):
    """How a scheduled run behaves."""

    strict: bool = setting(
        False, "fail on non-convergence, too many dropped rows or a verdict of chance"
    )
    max_dropped: float = setting(
        0.1,
        "the share of faulty rows that --strict allows, and of reposts that a known fault may cost",
        metavar="SHARE",
        least=0,
        most=1,
    )
    checkpoint_seconds: float | None = setting(
        None,
        "save after a pass once this long has gone by, and after every tenth; 30 if absent",
        metavar="SECONDS",
        least=0,
    )


@dataclass(frozen=True)
class Limits(Validated):
    """How far a result may differ from the previous one."""

    max_change: float | None = setting(
        None,
        "publish nothing if reposts, users or edges change by more; 0.5 with --previous, and 1 "
        "accepts any change",
        metavar="SHARE",
        least=0,
        most=1,
    )


@dataclass(frozen=True)
class Erasure(Validated):
    """Users whom an earlier result left out."""

    end_exclusion: bool = setting(
        False, "let them back: go on without that result's --exclude-users, or with a shorter list"
    )


@dataclass(frozen=True)
class Output(Validated):
    """Where to write."""

    out: str | None = setting(None, "the output: a path or any URI that Spark knows", metavar="DIR")
    overwrite: bool = setting(False, "replace an earlier output, once the new one is whole")
    lease_seconds: float = setting(
        60.0, "a run elsewhere that is silent this long is dead", least=1, metavar="SECONDS"
    )


@dataclass(frozen=True)
class Extras(Validated):
    """Further outputs."""

    report: bool = setting(False, "also write report.html and users/")
    edges_table: str | None = setting(
        None, "also write the edges to this catalog table", metavar="NAME"
    )


@dataclass(frozen=True)
class Export(Validated):
    """The exported file."""

    to: str | None = setting(
        None, "its format; by --out's ending if absent", choices=("csv", "graphml", "gexf")
    )
    raw: bool = setting(False, "leave CSV ids as they are, even those a spreadsheet would run")
    follower_first: bool = setting(False, "turn the edges, to run from follower to followed")
    timeline: bool = setting(False, "write GEXF as a dynamic graph, for Gephi's timeline")
    pseudonyms: str | None = setting(
        None,
        "replace ids by their hashes under the secret in this file; drop names, coarsen times",
        metavar="KEYFILE",
    )


@dataclass(frozen=True)
class Comparing(Validated):
    """What to compare."""

    methods: str = setting(",".join(METHODS), "the methods, separated by commas", metavar="LIST")
    holdout: bool = setting(True, "also score each method on held-out later episodes")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not set(self.methods.split(",")) <= set(METHODS):
            self._refuse("methods", "some of " + ",".join(METHODS))


@dataclass(frozen=True)
class Sampling(Validated):
    """Whose lists to fetch."""

    users: int = setting(200, "how many users", least=1)
    seed: int = setting(0, "the same seed gives the same users", least=0)


@dataclass(frozen=True)
class Simulation(Validated):
    """What to simulate."""

    rows: int = setting(20_000, "the length of the trace", least=2, most=2_000_000_000)
    users: int | None = setting(None, "a tenth of the rows if absent", least=2, most=20_000_000)
    degree: float = setting(12.0, "how many others a user follows, on average", least=1, most=500)
    community: int = setting(200, "the mean size of a community", least=2)
    largest: int = setting(2000, "about the size that cascades cannot outgrow", least=10)
    repost_rate: float = setting(
        0.06, "the typical chance to repost a post", metavar="SHARE", least=0.001, most=1
    )
    delay: float = setting(
        600.0, "the median delay in seconds", metavar="SECONDS", least=1, most=1e6
    )
    delay_spread: float = setting(
        1.2, "the deviation of a delay's logarithm", metavar="X", least=0, most=3
    )
    outside: float = setting(
        0.0, "the share of reposts from outside the graph", metavar="SHARE", least=0, most=0.5
    )
    via: float = setting(
        0.0, "the share of reposts whose parent is recorded", metavar="SHARE", least=0, most=1
    )
    profile_noise: float | None = setting(
        None,
        "add names and counts, their logarithms off by this much",
        metavar="X",
        least=0,
        most=5,
    )
    seed: int = setting(0, "the same seed gives the same trace", least=0)


@dataclass(frozen=True)
class Request:
    """All settings of a run, from flags or from keyword arguments."""

    reading: ReadOptions
    settings: Settings
    evaluating: EvaluateOptions
    running: RunOptions
    output: Output
    extras: Extras
    comparing: Comparing
    limits: Limits
    erasure: Erasure

    @staticmethod
    def of(options: Mapping[str, Any], known: bool = False) -> "Request":
        """`known` says that follow lists are given, which implies the timed model."""
        options = {"method": "timed", **options} if known else options
        return Request(
            *(from_options(group, options) for group in get_type_hints(Request).values())
        )


def from_options(group: type[Group], options: Mapping[str, Any]) -> Group:
    """The group's settings among `options`."""
    given = {f.name: options[f.name] for f in fields(group) if f.name in options}
    return group(**{name: _as_flag_has_it(value) for name, value in given.items()})


def _as_flag_has_it(value: Any) -> Any:
    if isinstance(value, date):
        return value.isoformat()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def check_names(options: Mapping[str, Any], *groups: type[Validated]) -> None:
    known = sorted(f.name for group in groups for f in fields(group))
    for name in options.keys() - set(known):
        raise InputError(f"There is no setting {name!r} here; use one of {', '.join(known)}.")
