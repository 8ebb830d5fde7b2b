"""The tree of one post, small enough to print and draw."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from cem_spark.errors import InputError
from cem_spark.trace.names import names_of

MAX_REPOSTS = 150
Node = dict[str, Any]  # a row of `explain`, with `delay` in seconds since the post


@dataclass
class Tree:
    episode: str
    author: str
    size: int  # all reposts, of which `reposts` are the earliest and their ancestors
    reposts: list[Node]
    names: dict[str, str]

    def shown(self, uid: str) -> str:
        return self.names.get(uid, uid)

    def walk(self) -> Iterator[tuple[Node, tuple[bool, ...]]]:
        """Depth first, unexplained branches last. The tuple says which ancestors were last."""
        children = defaultdict(list)
        for node in self.reposts:
            children[node["parent"]].append(node)

        def below(
            nodes: list[Node], path: tuple[bool, ...]
        ) -> Iterator[tuple[Node, tuple[bool, ...]]]:
            for node in nodes:
                own = (*path, node is nodes[-1])
                yield node, own
                yield from below(children[node["uid"]], own)

        return below(children[self.author] + children[None], ())


def one_tree(
    episodes: DataFrame, parents: DataFrame, post: str, profiles: DataFrame | None
) -> Tree:
    """The tree of the episode in which `post` is the pid of the original or of a repost."""
    named = episodes.where((F.col("episode") == post) | (F.col("pid") == post))
    found = named.sort(F.col("episode") != post, "episode").first()
    if found is None:
        raise InputError(f"No episode has the post {post!r}. Give the pid of a reposted post.")
    first = episodes.where((F.col("episode") == found["episode"]) & (F.col("before") == 0))
    author, posted = first.select("uid", F.col("t").cast("double")).collect()[0]
    return tree_of(found["episode"], author, posted, parents, profiles)


def tree_of(
    episode: str, author: str, posted: float, parents: DataFrame, profiles: DataFrame | None
) -> Tree:
    reposts = parents.where(F.col("episode") == episode)
    reposts = reposts.withColumn("delay", F.col("t").cast("double") - posted)
    rows = reposts.sort("t", "depth", "uid").drop("t").take(MAX_REPOSTS)
    size = len(rows) if len(rows) < MAX_REPOSTS else reposts.count()
    rows = _with_ancestors(rows, reposts.drop("t"), author)
    names = names_of(profiles, [author, *(row["uid"] for row in rows)])
    return Tree(episode, author, size, [row.asDict() for row in rows], names)


def _with_ancestors(rows: list[Row], reposts: DataFrame, author: str) -> list[Row]:
    """A recorded parent can be dated after its children, so the earliest reposts may lack it."""
    while absent := {row["parent"] for row in rows} - {None, author, *(row["uid"] for row in rows)}:
        if len(rows) >= 2 * MAX_REPOSTS:  # the rows nearest the author always form a tree
            return reposts.sort(F.asc_nulls_last("depth"), "delay", "uid").take(MAX_REPOSTS)
        rows = rows + reposts.where(F.col("uid").isin(*absent)).sort("delay", "uid").collect()
    return rows
