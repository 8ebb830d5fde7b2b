"""The groups of options that are passed down to the reader, the methods and the analysis.

`runs/commands.py` joins them into commands.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta

from cem_spark.options import Options, option

METHODS = ("cem", "timed", "star", "chain", "saito", "newman")
TALLEST_EXACT = 2000  # the most constraints of a block whose LP is solved, without --exact-lp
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
CEM, EXPLAINING = ("cem",), ("cem", "timed")  # the methods that explain every repost
LEARNING = (*EXPLAINING, "saito", "newman")


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """How to read and clean a trace."""

    format: str | None = option(None, "the input's format; detected if absent", choices=FORMATS)
    columns: str | None = option(
        None,
        "columns by name, position or path, such as pid=id,t=3,uid=user.id,rid=tags.0",
        metavar="MAP",
    )
    sql: str | None = option(
        None, "read this query's result, in which the view `input` is the input", metavar="QUERY"
    )
    exact_ids: bool = option(False, "take NA for an account, and Ann and ann for two")
    encoding: str | None = option(
        None, "the code page of text that is not Unicode: cp1252, say", metavar="NAME"
    )
    time_unit: str | None = option(
        None,
        "the unit of numeric times; told from their size if absent",
        choices=("s", "ms", "us", "ns", "days"),
    )
    date_order: str | None = option(
        None, "how to read dates such as 01/02/2024 or 24-01-31", choices=("dmy", "mdy", "ymd")
    )
    first_sharer: bool = option(
        False, "for logs without authors: assume that the earliest sharer of a thing wrote it"
    )
    since: str | date | timedelta | None = option(
        None,
        "keep reposts from this time on: ISO 8601, epoch, or as in 30d back from --until or now",
        metavar="TIME",
    )
    until: str | date | None = option(None, "keep reposts before this time", metavar="TIME")
    lookback: str | timedelta | None = option(
        None,
        "seek originals only this long before --since, such as 10d, and skip the other rows",
        metavar="DURATION",
        needs=["since"],
    )
    max_malformed: float = option(
        0.05, "stop if a larger share of the rows is malformed", metavar="SHARE", least=0, most=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            "a".encode(self.encoding or "utf-8")
        except LookupError:
            self._refuse("encoding", "the name of an encoding, such as cp1252")

    def for_lists(self, columns: str | None) -> "ReadOptions":
        """Those of these options that apply to a list of edges or users, with its `columns`."""
        return ReadOptions(
            columns=columns, encoding=self.encoding, max_malformed=self.max_malformed
        )


@dataclass(frozen=True, kw_only=True)
class Recorded(Options):
    """Recorded parents."""

    recorded: bool = option(
        True, "use the parents that the trace records; without, guesses are scored against them"
    )


@dataclass(frozen=True, kw_only=True)
class Tuning(Recorded):
    """How to infer a graph."""

    epsilon: float = option(
        0.001,
        "stop when Q moves less than this (L2 norm)",
        metavar="X",
        least=1e-12,
        methods=("cem", "saito", "newman"),
    )
    max_iterations: int = option(100, "the most passes over the data", least=1, methods=LEARNING)
    lambda_: float | None = option(
        None, "the penalty on sigma; max W if absent", metavar="X", least=0, methods=CEM
    )
    start: str = option("lp", "how the EM starts", choices=("lp", "random"), methods=CEM)
    seed: int = option(0, "the seed of the random start", least=0, methods=CEM)
    threshold: float | None = option(
        None,
        "a pair is an edge when its score is higher; 0.5, or 0.3 for timed",
        metavar="SCORE",
        least=0,
        most=1,
        methods=LEARNING,
        usual=0.5,
    )
    repair: bool | None = option(
        None,
        "add edges until every repost is explained; on if absent, but off with --known",
        methods=EXPLAINING,
        usual=False,
    )
    all_pairs: bool = option(
        False, "list every active pair in pairs/, not only sigma > 0", methods=EXPLAINING
    )
    max_predecessors: int | None = option(
        None,
        "approximate: a repost's sources are the author and this many latest",
        least=1,
        methods=EXPLAINING,
    )
    max_work: float | None = option(
        None,
        "refuse a trace with more candidate pairs to visit; 2.5e9 a core if absent",
        metavar="PAIRS",
        least=1,
        methods=(*EXPLAINING, "saito"),
    )
    partitions: int | None = option(
        None, "shards of followers; chosen from the work if absent", least=1, most=32768
    )
    exact_lp: bool = option(
        False, "solve even a bot's huge block exactly, which can take days", methods=CEM
    )


@dataclass(frozen=True, kw_only=True)
class Settings(Tuning):
    """The settings of one fit."""

    method: str = "cem"

    @property
    def repairs(self) -> bool:
        """Whether repair is in force."""
        return self.repair is not False

    def with_known_lists(self) -> "Settings":
        """The timed model, unrepaired unless asked: many reposts come from no followee."""
        return replace(self, method="timed", repair=bool(self.repair))

    @property
    def cut(self) -> float:
        """The threshold in force. Adding an edge raises F1 once its probability passes F1 / 2."""
        if self.threshold is not None:
            return self.threshold
        return 0.3 if self.method == "timed" else 0.5


@dataclass(frozen=True, kw_only=True)
class GraphOptions(Options):
    """How to work on a graph."""

    graphframes: bool = option(
        False, "use GraphFrames, whatever the graph's size", needs=["report"]
    )
    max_driver_edges: int = option(
        3_000_000, "larger graphs are worked on in parallel", least=0, needs=["report"]
    )


@dataclass(frozen=True, kw_only=True)
class EvaluateOptions(GraphOptions, Recorded):
    """How to measure a graph."""

    path_sources: int | None = option(
        None,
        "measure paths from at most this many users; chosen by size if absent",
        least=1,
        needs=["report"],
    )


@dataclass(frozen=True, kw_only=True)
class Simulation(Options):
    """What to simulate."""

    rows: int = option(20_000, "the length of the trace", least=2, most=2_000_000_000)
    users: int | None = option(None, "a tenth of the rows if absent", least=2, most=20_000_000)
    degree: float = option(12.0, "how many others a user follows, on average", least=1, most=500)
    community: int = option(200, "the mean size of a community", least=2)
    largest: int = option(2000, "about the size that cascades cannot outgrow", least=10)
    repost_rate: float = option(
        0.06, "the typical chance to repost a post", metavar="SHARE", least=0.001, most=1
    )
    delay: float = option(
        600.0, "the median delay in seconds", metavar="SECONDS", least=1, most=1e6
    )
    delay_spread: float = option(
        1.2, "the deviation of a delay's logarithm", metavar="X", least=0, most=3
    )
    outside: float = option(
        0.0, "the share of reposts from outside the graph", metavar="SHARE", least=0, most=0.5
    )
    via: float = option(
        0.0, "the share of reposts whose parent is recorded", metavar="SHARE", least=0, most=1
    )
    profile_noise: float | None = option(
        None,
        "add names and counts, their logarithms off by this much",
        metavar="X",
        least=0,
        most=5,
    )
    seed: int = option(0, "the same seed gives the same trace", least=0)
