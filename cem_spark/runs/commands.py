"""Each command's options, declared once. Its steps are in the file of its name.

A command inherits its groups. The API takes by position the fields that come before `KW_ONLY`,
beginning with those of the last group.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from cem_spark.errors import InputError
from cem_spark.options import Options, PathLike, by_position, flag, option, states_default
from cem_spark.runs.groups import (
    EndingExclusion,
    Excluding,
    Fitting,
    Logging,
    OnGraph,
    OnTrace,
    Overwriting,
    Previous,
    Profiles,
    ToFolder,
    ToFolderOrCsv,
    TrueGraph,
)
from cem_spark.settings import METHODS, EvaluateOptions, GraphOptions, Simulation

if TYPE_CHECKING:
    from cem_spark.runs.arguments import Graph

Declared = TypeVar("Declared", bound=Options)


class Command(Logging):
    usual: ClassVar[str]  # the flags that most runs need, which lead the help
    must_write: ClassVar[bool] = True  # on the command line, which then needs --out


@dataclass(frozen=True, kw_only=True)
class Infer(Command, Previous, Fitting):
    """Infer who follows whom."""

    usual = "out method known known_users profiles report overwrite columns since until"

    method: str | None = option(
        None, "the inference method; cem, or timed with --known", choices=METHODS, usual="cem"
    )
    report: bool = option(False, "also write report.html and users/", needs=["out"])
    edges_table: str | None = option(
        None, "also write the edges to this catalog table", metavar="NAME"
    )
    max_change: float | None = option(
        None,
        "publish nothing if reposts, users or edges change by more; 0.5 with --previous, and 1 "
        "accepts any change",
        metavar="SHARE",
        least=0,
        most=1,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.known is not None and self.method not in (None, "timed"):
            raise InputError(
                f"--known works with --method timed only, not {self.method}. Leave --method out."
            )

    def methods_to_run(self) -> list[str]:
        return [self.method or ("cem" if self.known is None else "timed")]


@dataclass(frozen=True)
class Sample(Command, Overwriting, OnTrace):
    """Choose whose follow lists to fetch."""

    usual = "out users seed"

    users: int = option(200, "how many users", least=1)
    seed: int = option(0, "the same seed gives the same users", least=0)
    _: KW_ONLY
    out: PathLike | None = option(None, "the CSV file to write", metavar="FILE")


@dataclass(frozen=True)
class Inspect(Command, Profiles, OnTrace):
    """Say what a trace holds and what it will cost."""

    usual, must_write = "columns", False


@dataclass(frozen=True)
class Evaluate(Command, ToFolder, TrueGraph, EvaluateOptions, EndingExclusion, OnGraph, OnTrace):
    """Evaluate any graph against a trace."""

    usual, must_write = "truth out", False

    truth: "Graph | None" = by_position(TrueGraph, "truth")


@dataclass(frozen=True)
class Compare(Command, Fitting):
    """Run every method and write a report."""

    usual = "out methods truth overwrite"

    truth: "Graph | None" = by_position(TrueGraph, "truth")
    methods: str | Sequence[str] = option(
        ",".join(METHODS), "the methods, separated by commas", metavar="LIST"
    )
    holdout: bool = option(True, "also score each method on held-out later episodes")

    def __post_init__(self) -> None:
        if isinstance(self.methods, list | tuple):
            self._set("methods", ",".join(map(str, self.methods)))
        super().__post_init__()
        if not set(self.named_methods()) <= set(METHODS):
            self._refuse("methods", "some of " + ",".join(METHODS))

    def named_methods(self) -> list[str]:
        return str(self.methods).split(",")

    def methods_to_run(self) -> list[str]:
        return self.named_methods() + ([] if self.known is None else ["timed"])


@dataclass(frozen=True)
class Explain(Command, ToFolderOrCsv, Profiles, EndingExclusion, OnGraph, OnTrace):
    """Say who got each post from whom, or why a user has each edge."""

    usual, must_write = "post user out", False

    graph_columns: str | None = by_position(OnGraph, "graph_columns")
    _: KW_ONLY
    post: str | int | None = option(None, "only the tree of this post", metavar="ID")
    user: str | int | None = option(
        None, "only this user's edges, with their evidence; an id or a name", metavar="ID"
    )
    picture: PathLike | None = option(
        None,
        "draw the tree in this .png or .svg file; the command's default is post-ID.png",
        metavar="FILE",
        needs=["post"],
    )

    def __post_init__(self) -> None:
        for name in ("post", "user"):
            if getattr(self, name) is not None:
                self._set(name, str(getattr(self, name)))
        super().__post_init__()
        if self.user is not None and self.post is not None:
            raise InputError("--user gives one user's edges. Leave out --post.")
        if self.picture is not None and not str(self.picture).lower().endswith((".png", ".svg")):
            raise InputError(f"--picture is {self.picture!r}; it must end in .png or .svg.")

    def without_effect(self) -> dict[str, str]:
        is_of_one = self.post is not None or self.user is not None
        is_in_vain = is_of_one and self.out is not None and not self.is_csv
        unused = {"out": "with --post or --user, unless it ends in .csv"} if is_in_vain else {}
        return super().without_effect() | unused


@dataclass(frozen=True)
class Users(
    Command, ToFolderOrCsv, GraphOptions, Previous, Profiles, EndingExclusion, OnGraph, OnTrace
):
    """Say who spreads posts, and which communities there are."""

    usual = "out overwrite"


@dataclass(frozen=True)
class Export(Command, Overwriting, Excluding, OnGraph):
    """Write a graph as CSV, GraphML or GEXF."""

    usual = "out follower_first timeline"

    out: PathLike = option(MISSING, "the file to write", metavar="FILE")
    _: KW_ONLY
    to: str | None = option(
        None, "its format; by --out's ending if absent", choices=("csv", "graphml", "gexf")
    )
    raw: bool = option(False, "leave CSV ids as they are, even those a spreadsheet would run")
    follower_first: bool = option(False, "turn the edges, to run from follower to followed")
    timeline: bool = option(False, "write GEXF as a dynamic graph, for Gephi's timeline")
    pseudonyms: PathLike | None = option(
        None,
        "replace ids by their hashes under the secret in this file; drop names, coarsen times",
        metavar="KEYFILE",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kind not in ("csv", "graphml", "gexf"):
            raise InputError(
                "--out must end in .csv, .graphml or .gexf, or --to must name one of them."
            )

    @property
    def kind(self) -> str:
        return self.to or str(self.out).rpartition(".")[2].lower()

    def without_effect(self) -> dict[str, str]:
        unused = {"raw": f"on {self.kind}"} if self.raw and self.kind != "csv" else {}
        return super().without_effect() | unused


@dataclass(frozen=True, kw_only=True)
class Simulate(Command, ToFolder, Simulation):
    """Make a trace with its true graph."""

    usual = "out rows seed format"

    format: str = option(
        "csv", "Parquet is written in parallel", choices=("csv", "parquet"), needs=["out"]
    )


COMMANDS: dict[str, type[Command]] = {
    command.__name__.lower(): command
    for command in (Infer, Sample, Inspect, Evaluate, Compare, Explain, Users, Export, Simulate)
}


def options_of(
    command: type[Declared], given: Mapping[str, Any], shared: Mapping[str, Any] | None = None
) -> Declared:
    """A command's options. One that is `given` must have an effect, or state its default.

    Those of a `shared` file may be meant for other commands or methods, and are then left out.
    """
    own = {entry.name: entry for entry in fields(command)}
    for name in sorted(given.keys() - own.keys()):
        elsewhere = [e for other in COMMANDS.values() for e in fields(other) if e.name == name]
        if not elsewhere:
            raise InputError(f"There is no setting {name!r} here; use one of {', '.join(own)}.")
        if not any(states_default(entry, given[name]) for entry in elsewhere):
            raise InputError(f"{flag(name)} has no effect on this command. Leave it out.")
    values = {**(shared or {}), **given}
    options = command(**{name: value for name, value in values.items() if name in own})
    unused = options.without_effect()
    for name in sorted(unused.keys() & given.keys()):
        raise InputError(f"{flag(name)} has no effect {unused[name]}. Leave it out.")
    return replace(options, **{name: own[name].default for name in unused})
