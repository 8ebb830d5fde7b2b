"""One profile for each user of the trace: from a file if it has one, else from their latest row."""

from dataclasses import dataclass, replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.errors import InputError
from cem_spark.reading.profile_values import ROLES
from cem_spark.spark import frames
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.respelling import other_spellings, respelled


@dataclass(frozen=True)
class ProfileCounts:
    coverage: float  # the share of users with a follower count
    with_followers: int
    with_following: int
    with_name: int
    without_followers: int
    unreadable_counts: int  # values that were negative or no count, and are taken as unknown
    from_file: int  # users who are in --profiles
    checksum: int


@dataclass(frozen=True)
class Profiles:
    frame: DataFrame  # a checkpoint: uid, followers, following, name, of users who have any
    counts: ProfileCounts

    def kept_in(self, workspace: Workspace) -> "Profiles":
        return replace(self, frame=workspace.checkpoint(self.frame, "profiles"))


def latest(rows: DataFrame) -> DataFrame:
    """Each user's latest known value of each kind in their profile. Of equal times the largest."""
    values = (F.expr(f"max(if({n} is null, null, struct(t, {n}))).{n} as {n}") for n in ROLES)
    return rows.groupBy("uid").agg(*values, F.sum("unreadable").alias("unreadable"))


def profiles_of(
    users: DataFrame,
    count: int,
    logged: DataFrame | None,
    file: DataFrame | None,
    workspace: Workspace,
) -> Profiles | None:
    """The profiles of the `count` `users`, from those `logged` in the trace and a `file`'s."""
    if logged is None and file is None:
        return None
    if file is not None and (spellings := other_spellings(file, users, workspace)) is not None:
        file = latest(respelled(file, spellings, "uid").withColumn("t", F.lit(0)))
    nothing = [F.lit(None).alias(name) for name in (*ROLES, "unreadable")]
    found = users.select("uid", *nothing, F.lit(False).alias("in_file"))
    for rows, is_file in ((logged, False), (file, True)):  # the later wins
        if rows is not None:
            found = _overlaid(found, rows, is_file)
    found = workspace.checkpoint(found.where("unreadable is not null"), "profiles")
    (totals,) = found.selectExpr(
        *(f"count({name}) as {name}" for name in ROLES),
        "nvl(sum(unreadable), 0) as unreadable",
        "count_if(in_file) as in_file",
        "nvl(bit_xor(xxhash64(uid, array(followers, following), name)), 0) as checksum",
    ).collect()
    if file is not None and count and not totals["in_file"]:
        raise _matches_nobody(users, file)
    counts = ProfileCounts(
        coverage=totals["followers"] / max(count, 1),
        with_followers=totals["followers"],
        with_following=totals["following"],
        with_name=totals["name"],
        without_followers=count - totals["followers"],
        unreadable_counts=totals["unreadable"],
        from_file=totals["in_file"],
        checksum=totals["checksum"] % 2**32,
    )
    return Profiles(found.select("uid", *ROLES), counts)


def overlay(first: DataFrame, second: DataFrame) -> DataFrame:
    """Two tables of profiles as one, with `second`'s values where `first` has none."""
    others = second.select("uid", *(F.col(role).alias(f"other_{role}") for role in ROLES))
    both = frames.join(first, others, "uid", "full")
    return both.select("uid", *(F.coalesce(role, f"other_{role}").alias(role) for role in ROLES))


def _overlaid(found: DataFrame, rows: DataFrame, is_file: bool) -> DataFrame:
    new = rows.select("uid", F.struct(*ROLES, "unreadable").alias("new"))
    return frames.join(found, new, "uid", "left").select(
        "uid",
        *(F.coalesce(f"new.{name}", name).alias(name) for name in ROLES),
        F.expr("nvl(new.unreadable + unreadable, nvl(new.unreadable, unreadable)) as unreadable"),
        (F.col("new").isNotNull() & F.lit(is_file)).alias("in_file"),
    )


def _matches_nobody(users: DataFrame, file: DataFrame) -> InputError:
    theirs, ours = (frame.agg(F.min("uid")).collect()[0][0] for frame in (file, users))
    return InputError(
        f"No user of --profiles is in the trace: it has ids such as {theirs!r}, and the trace such "
        f"as {ours!r}. Head the column that has the trace's kind of id `uid`."
    )
