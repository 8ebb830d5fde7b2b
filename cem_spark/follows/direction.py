"""Which way an edge list points. People repost those they follow more than their followers.

A link between an author and a reposter is *with* the reposts if the reposter follows, and
*against* them if the author does. Each test asks for a lead that is both large and beyond chance.
"""

import enum
import math
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy.special import bdtrc

from cem_spark.spark import frames
from cem_spark.trace.prepared import Prepared

CHANCE = 1e-3
PLAIN_LEAD = 3  # times as many links against the reposts as with them
SHARE_LEAD, STANDARD_ERRORS = 1.3, 3.5
FEWEST_OWNERS, FEWEST_WITNESSES, SPARE_USERS = 30, 10, 20
MOST_FETCHED_LISTS = 2000  # with more owners than this, the edges are taken for a whole graph


class Fault(enum.Enum):
    SWAPPED = "the columns are swapped"
    FOLLOWERS_AS_FOLLOWEES = "dst owns each list, but src holds followers"
    LISTS_OF_FOLLOWERS = "the direction is right, but src owns each list"


@dataclass(frozen=True)
class Finding:
    fault: Fault
    evidence: str
    plain: bool = True  # else it is only likely


@dataclass(frozen=True)
class _Ends:
    """How many users each column has, and how many of them were said to own a list."""

    src: int
    dst: int
    src_fetched: int
    dst_fetched: int

    @property
    def dst_was_fetched(self) -> bool:
        return self.dst_fetched > self.dst / 2

    @property
    def src_was_fetched(self) -> bool:
        return not self.dst_was_fetched and self.src_fetched > self.src / 2

    @property
    def owner(self) -> str:
        """The column of the users whose links are all there. Lists name far more than them."""
        by_size = 2 * self.src <= self.dst and not self.dst_was_fetched
        return "src" if self.src_was_fetched or by_size else "dst"

    @property
    def dst_owns_lists(self) -> bool:
        by_size = 2 * self.dst <= self.src and self.dst <= MOST_FETCHED_LISTS
        return self.owner == "dst" and (self.dst_was_fetched or by_size)


@dataclass(frozen=True)
class _Share:
    """The share of the owners' authors, or of their reposters, that their lists hold."""

    owners: int
    witnesses: int  # owners whose list holds any
    pooled: float
    mean: float  # over owners, so that no famous one decides
    variance: float  # of that mean

    def leads(self, other: "_Share") -> bool:
        if min(self.owners, other.owners) < FEWEST_OWNERS:
            return False
        error = math.sqrt(self.variance + other.variance)
        steady = self.mean - other.mean > STANDARD_ERRORS * error
        large = self.pooled > PLAIN_LEAD * other.pooled and self.witnesses >= FEWEST_WITNESSES
        return self.pooled > SHARE_LEAD * other.pooled and (steady or large)


def check(
    trace: Prepared, edges: DataFrame, followee_lists: bool, fetched: DataFrame | None = None
) -> Finding | None:
    """Any sign that the edges point the wrong way.

    With `followee_lists`, each dst should have all its edges. `fetched` (uid) own the lists.
    """
    with trace.workspace.scope() as scope:
        users = scope.cache(_users(edges, fetched))
        counts = (
            f"count_if({end}{also})" for also in ("", " and fetched") for end in ("src", "dst")
        )
        ends = _Ends(*users.selectExpr(*counts).collect()[0])
        pairs = scope.cache(_pairs(trace, edges, users.where(ends.owner).select("uid")))
        return _finding(pairs, ends, followee_lists)


def _finding(pairs: DataFrame, ends: _Ends, followee_lists: bool) -> Finding | None:
    follower, followee = ("reposter", "author") if ends.owner == "dst" else ("author", "reposter")
    agreeing, opposing = _share(pairs, follower, "along"), _share(pairs, followee, "against")
    evidence = _by_counts(pairs) or _by_shares(agreeing, opposing)
    # Lists of followers hold few authors, which would mislead the count of users.
    if not evidence and (ends.owner == "dst" or followee_lists):
        evidence = _by_users(pairs)
    if evidence:
        fault = Fault.FOLLOWERS_AS_FOLLOWEES if ends.dst_owns_lists else Fault.SWAPPED
        return Finding(fault, evidence)
    if ends.owner == "dst" or not followee_lists:
        return None
    if not ends.src_was_fetched:
        sizes = f"it has {ends.dst:,} followers and only {ends.src:,} users whom they follow"
        return Finding(Fault.LISTS_OF_FOLLOWERS, sizes, plain=False)
    fault = Fault.LISTS_OF_FOLLOWERS if agreeing.leads(opposing) else Fault.SWAPPED
    return Finding(fault, "the users whose lists were fetched are the ones who are followed")


def _users(edges: DataFrame, fetched: DataFrame | None) -> DataFrame:
    """uid, and whether it is a src, a dst and fetched."""
    rows = edges.selectExpr("src as uid", "'src' as role")
    rows = rows.union(edges.selectExpr("dst", "'dst'"))
    if fetched is not None:
        rows = rows.union(fetched.selectExpr("uid", "'fetched'"))
    roles = (F.expr(f"any(role = '{role}') as {role}") for role in ("src", "dst", "fetched"))
    return rows.groupBy("uid").agg(*roles)


def _pairs(trace: Prepared, edges: DataFrame, owners: DataFrame) -> DataFrame:
    """Each author with each of their reposters, their links, and which of them owns a list."""
    rows = trace.rows("uid", "before")
    authors = rows.where("before = 0").selectExpr("episode", "uid as author")
    reposters = rows.where("before > 0").selectExpr("episode", "uid as reposter")
    pairs = frames.join(reposters, authors, "episode").select("author", "reposter").distinct()
    marks = {
        "along": edges.selectExpr("src as author", "dst as reposter"),
        "against": edges.selectExpr("dst as author", "src as reposter"),
        "author_owns": owners.selectExpr("uid as author"),
        "reposter_owns": owners.selectExpr("uid as reposter"),
    }
    for name, keys in marks.items():
        pairs = frames.join(pairs, keys.withColumn(name, F.lit(True)), keys.columns, "left")
    return pairs.fillna(False).where("author_owns or reposter_owns")


def _by_counts(pairs: DataFrame) -> str | None:
    """One-way links, between users who both own a list. Only there do mutual ones show."""
    both = pairs.where("author_owns and reposter_owns and along != against")
    along, against = both.selectExpr("count_if(along)", "count_if(against)").collect()[0]
    # The chance of so many against, even if they were in truth twice as common.
    if against < PLAIN_LEAD * along or bdtrc(against - 1, along + against, 2 / 3) > CHANCE:
        return None
    return (
        f"{against:,} of its one-way edges make an author follow their reposter, and only "
        f"{along:,} make a reposter follow the author"
    )


def _share(pairs: DataFrame, owner: str, link: str) -> _Share:
    counts = F.count_if(link).alias("listed"), F.count("*").alias("met")
    by_owner = pairs.where(f"{owner}_owns").groupBy(owner).agg(*counts)
    (row,) = by_owner.selectExpr(
        "count(*)",
        "count_if(listed > 0)",
        "sum(listed) / sum(met)",
        "avg(listed / met)",
        "try_divide(variance(listed / met), count(*))",
    ).collect()
    return _Share(*(value or 0 for value in row))


def _by_shares(agreeing: _Share, opposing: _Share) -> str | None:
    if not opposing.leads(agreeing):
        return None
    return (
        f"it makes authors follow {opposing.pooled:.1%} of their reposters, and reposters only "
        f"{agreeing.pooled:.1%} of the authors whom they reposted"
    )


def _by_users(pairs: DataFrame) -> str | None:
    """Followers are counted, not edges: one famous author is reposted by very many."""
    votes = pairs.where("along").selectExpr("reposter as uid", "1 as vote")
    votes = votes.union(pairs.where("against").selectExpr("author", "-1"))
    leads = votes.groupBy("uid").agg(F.sum("vote").alias("lead"))
    along, against = leads.selectExpr("count_if(lead > 0)", "count_if(lead < 0)").collect()[0]
    if against <= PLAIN_LEAD * along + SPARE_USERS:
        return None
    return (
        f"{against:,} of its followers were mostly reposted by those they follow, and only "
        f"{along:,} mostly reposted them"
    )
