"""The groups of options that several commands share: their inputs, and where they write."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from cem_spark.errors import InputError
from cem_spark.options import Options, PathLike, argument, data, flag, option
from cem_spark.settings import EXPLAINING, EvaluateOptions, ReadOptions, Settings, Tuning

if TYPE_CHECKING:  # so that --help and a bad flag need not wait for PySpark
    from cem_spark.results.stored import Result
    from cem_spark.runs.arguments import Graph, Table, Users
    from cem_spark.runs.cleaned_trace import Trace


@dataclass(frozen=True, kw_only=True)
class Logging(Options):
    """Progress."""

    log: str = option(
        "auto",
        "bars on a terminal, else plain lines; quiet leaves only the warnings",
        choices=("auto", "plain", "json", "quiet"),
    )


@dataclass(frozen=True, kw_only=True)
class Excluding(Options):
    """Users to leave out."""

    exclude_users: "Users | None" = data(
        "ids, one a line or as a column uid, to reach no file that is written; lists add up"
    )


@dataclass(frozen=True, kw_only=True)
class EndingExclusion(Options):
    """Users whom an earlier result left out."""

    end_exclusion: bool = option(
        False, "let them back: go on without that result's --exclude-users, or with a shorter list"
    )


@dataclass(frozen=True)
class OnTrace(ReadOptions, Excluding):
    """The trace."""

    trace: "Trace | Table" = argument(
        "the posts and reposts: a file, a folder, a glob or table:NAME"
    )


@dataclass(frozen=True)
class OnGraph(Options):
    """The graph."""

    graph: "Graph" = argument("a result, or an edge list of src, dst (dst follows src)")
    _: KW_ONLY
    graph_columns: str | None = option(
        None, "an edge list's columns, such as src=a,dst=b,score=w; dst follows", metavar="MAP"
    )


@dataclass(frozen=True, kw_only=True)
class Profiles(Options):
    """What else is known of the users."""

    profiles: "Table | None" = data(
        "uid, and any of followers, following and name; it wins over the trace's"
    )


@dataclass(frozen=True, kw_only=True)
class TrueGraph(Options):
    """Accuracy."""

    truth: "Graph | None" = data(
        "the true graph, as saved follow lists or src, dst (dst follows src)"
    )
    truth_users: "Table | None" = data(
        "whose whole lists it holds: a column uid, `listed` for its followers, or `all`"
    )
    truth_columns: str | None = option(
        None, "the true graph's columns; dst is the follower", metavar="MAP", needs=["truth"]
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.truth is None and self.truth_users is not None:
            raise InputError("--truth-users needs --truth, the file of their follows.")


@dataclass(frozen=True, kw_only=True)
class KnownLists(Options):
    """Follow lists to learn from."""

    known: "Table | None" = data(
        "saved follow lists, or src, dst with all that each dst follows; see `sample`"
    )
    known_users: "Table | None" = data("uid: everyone whose list was asked for")
    known_columns: str | None = option(
        None,
        "the columns of --known, such as src=a,dst=b; dst is the follower",
        metavar="MAP",
        needs=["known"],
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.known is None and self.known_users is not None:
            raise InputError("--known-users needs --known, the file of their follows.")


@dataclass(frozen=True, kw_only=True)
class Previous(Options):
    """The run before this one."""

    previous: "Result | PathLike | None" = data(
        "its result, for what changed and to keep communities' numbers; it may be --out itself",
        metavar="DIR",
    )


@dataclass(frozen=True, kw_only=True)
class Overwriting(Options):
    """An output that exists."""

    overwrite: bool = option(
        False,
        "replace an earlier output, once the new one is whole",
        needs=["out", "edges_table", "post"],
    )


@dataclass(frozen=True, kw_only=True)
class ToFolder(Overwriting):
    """Where to write."""

    out: PathLike | None = option(
        None, "the output folder: a path or any URI that Spark knows", metavar="DIR"
    )
    lease_seconds: float = option(
        60.0,
        "a run elsewhere that is silent this long is dead",
        least=1,
        metavar="SECONDS",
        needs=["out"],
    )


@dataclass(frozen=True, kw_only=True)
class ToFolderOrCsv(ToFolder):
    """Where to write a table."""

    out: PathLike | None = option(
        None, "the output folder, or a file that ends in .csv", metavar="DIR"
    )

    @property
    def is_csv(self) -> bool:
        return str(self.out).lower().endswith(".csv")


@dataclass(frozen=True)
class Fitting(
    ToFolder, KnownLists, Profiles, Tuning, TrueGraph, EvaluateOptions, EndingExclusion, OnTrace
):
    """How a scheduled fit behaves."""

    _: KW_ONLY
    strict: bool = option(
        False, "fail on non-convergence, too many dropped rows or a verdict of chance"
    )
    max_dropped: float = option(
        0.1,
        "the share of faulty rows that --strict allows, and of reposts that a known fault may cost",
        metavar="SHARE",
        least=0,
        most=1,
    )
    checkpoint_seconds: float | None = option(
        None,
        "save after a pass once this long has gone by, and after every tenth; 30 if absent",
        metavar="SECONDS",
        least=0,
        needs=["out"],
        methods=EXPLAINING,
        usual=30,
    )

    def methods_to_run(self) -> list[str]:
        raise NotImplementedError

    def settings_for(self, method: str) -> Settings:
        return Settings(method=method, **vars(self.part(Tuning)))

    def without_effect(self) -> dict[str, str]:
        found, methods = super().without_effect(), self.methods_to_run()
        if self.seed and self.start != "random":
            found["seed"] = f"without {flag('start')} random"
        for entry in self._stated():
            if set(methods).isdisjoint(entry.metadata.get("methods", methods)):
                found[entry.name] = "on " + " or ".join(methods)
        return found
