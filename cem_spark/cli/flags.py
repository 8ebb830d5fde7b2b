"""The flags that only the command has. The API takes these as arguments of their own."""

from dataclasses import dataclass

from cem_spark.settings import Validated, setting


@dataclass(frozen=True)
class Process(Validated):
    """Spark and logging."""

    remote: str | None = setting(
        None, "a Spark Connect server; SPARK_REMOTE if absent", metavar="URL"
    )
    cores: int | None = setting(None, "cores for the embedded Spark; all if absent", least=1)
    jars: str | None = setting(
        None, "GraphFrames' jars: a folder, a list of files, or `maven`", metavar="DIR"
    )
    log: str = setting(
        "auto", "bars on a terminal, else plain lines", choices=("auto", "plain", "json", "quiet")
    )
    status: str | None = setting(
        None, "write here how the run ended, and whether to retry", metavar="FILE"
    )
    verbose: bool = setting(False, "show Spark's own log, and tracebacks")


@dataclass(frozen=True)
class Truth(Validated):
    """Accuracy."""

    truth: str | None = setting(
        None, "the true graph, as saved follow lists or src, dst (dst follows src)", metavar="FILE"
    )
    truth_users: str | None = setting(
        None,
        "whose whole lists it holds: a column uid, `listed` for its followers, or `all`",
        metavar="FILE",
    )


@dataclass(frozen=True)
class Known(Validated):
    """Follow lists to learn from."""

    known: str | None = setting(
        None,
        "saved follow lists, or src, dst with all that each dst follows; see `sample`",
        metavar="FILE",
    )
    known_users: str | None = setting(
        None, "uid: everyone whose list was asked for", metavar="FILE"
    )
    known_columns: str | None = setting(
        None, "the columns of --known, such as src=a,dst=b; dst is the follower", metavar="MAP"
    )


@dataclass(frozen=True)
class Profiles(Validated):
    """What else is known of the users."""

    profiles: str | None = setting(
        None,
        "uid, and any of followers, following and name; it wins over the trace's",
        metavar="FILE",
    )


@dataclass(frozen=True)
class Exclusion(Validated):
    """Users to leave out."""

    exclude_users: str | None = setting(
        None,
        "ids, one a line or as a column uid, to reach no file that is written; lists add up",
        metavar="FILE",
    )


@dataclass(frozen=True)
class Previous(Validated):
    """The run before this one."""

    previous: str | None = setting(
        None,
        "its result, for what changed and to keep communities' numbers; it may be --out itself",
        metavar="DIR",
    )


@dataclass(frozen=True)
class Explain(Validated):
    """One post or one user, in place of the whole trace."""

    post: str | None = setting(None, "print and draw the tree of this post", metavar="ID")
    user: str | None = setting(
        None, "list this user's edges, with their evidence; an id or a name", metavar="ID"
    )
    picture: str | None = setting(
        None, "a .png or .svg file for the tree; post-ID.png if absent", metavar="FILE"
    )
    graph_columns: str | None = setting(
        None, "the edge list's columns, such as src=a,dst=b; dst is the follower", metavar="MAP"
    )


@dataclass(frozen=True)
class Files(Validated):
    """The simulated files."""

    format: str = setting("csv", "Parquet is written in parallel", choices=("csv", "parquet"))
