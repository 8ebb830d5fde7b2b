"""Users as lists spell them, to the ids by which the trace knows them.

Mastodon's lists have addresses and its statuses URLs. The two need not share a domain:
ann@example.org may be https://social.example.org/@ann.
"""

import re
from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cem_spark.erasure.exclusion import Excluded
from cem_spark.follows.edge_lists import EdgeList
from cem_spark.follows.saved_lists import LIST_KEY
from cem_spark.progress import log
from cem_spark.spark import frames
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.respelling import other_spellings, respelled

FORMATS = {"mastodon", "mastodon-csv"}


def with_the_traces_ids(
    trace: Prepared, source: EdgeList, asked: DataFrame | None = None
) -> tuple[EdgeList, DataFrame | None]:
    """The list, and the users (uid) whose lists were `asked` for."""
    source = _with_the_traces_urls(trace, source)
    named = source.rows.selectExpr("explode(array(src, dst)) as uid")
    owners = None if source.lists is None else source.lists.frame.select("owner")
    for more in (asked, source.empty_lists, owners):
        named = named if more is None else named.union(more)
    spellings = other_spellings(named, trace.users, trace.workspace)
    if spellings is None:
        return source, asked
    source = source.mapped(lambda frame, *columns: respelled(frame, spellings, *columns))
    lists = source.lists
    if lists is not None:  # of two lists of one owner the worse counts, and `whole` sorts last
        lists = replace(
            lists, frame=lists.frame.groupBy(*LIST_KEY).agg(F.min("state").alias("state"))
        )
    source = replace(source, rows=trace.workspace.checkpoint(source.rows, "follows"), lists=lists)
    return source, None if asked is None else respelled(asked, spellings, "uid")


def _with_the_traces_urls(trace: Prepared, source: EdgeList) -> EdgeList:
    if not source.formats & FORMATS or source.lists is None or trace.profile_table is None:
        return source
    spellings = trace.workspace.checkpoint(_spellings(trace.profile_table), "addresses")
    rows = source.rows
    ends = rows.selectExpr("explode(array(lower(src), lower(dst))) as spelled").distinct()
    guessed = frames.join(spellings.where("guessed"), ends, "spelled")
    count, example = guessed.selectExpr("count(*)", "min(uid)").collect()[0]
    if count:
        log.warning(
            f"{source.title}: {count:,} addresses were taken for the user of the same name on a "
            f"subdomain, such as {example}. The statuses do not state their addresses."
        )
    for column in ("src", "dst", "owner"):
        rows = _as_url(rows, column, spellings)
    lists = replace(source.lists, frame=_as_url(source.lists.frame, "owner", spellings))
    return replace(source, rows=trace.workspace.checkpoint(rows, "follows"), lists=lists)


def as_listed(excluded: Excluded, source: EdgeList) -> Excluded:
    """The excluded users under every URL that this list may give them.

    Their profiles are not kept, so only their ids can tell: a domain above their server counts too.
    """
    if not source.formats & FORMATS:
        return excluded
    addresses = excluded.ids.to_pylist()  # folded, so a URL is name@server here
    above = (re.sub(r"@[^.@]+\.(?=[^.@]+\.)", "@", address) for address in addresses)
    return Excluded.of([*addresses, *above])


def _spellings(profiles: DataFrame) -> DataFrame:
    """For each URL that the reader may have made of an address, in lower case, its uid."""
    host = F.regexp_extract("uid", "^https://([^/]+)/", 1)
    name, domain = (F.split_part("name", F.lit("@"), F.lit(part)) for part in (1, 2))

    def url(server: Column) -> Column:
        return F.lower(F.concat(F.lit("https://"), server, F.lit("/@"), name))

    # A status gives the whole address of a remote user, but only the name of a local one.
    stated = url(F.when(domain != "", domain).otherwise(host))
    above = F.when(domain == "", url(F.regexp_extract(host, r"^[^.]+\.(.+\..+)$", 1)))
    options = F.posexplode(F.array(F.lower("uid"), stated, above)).alias("rank", "spelled")
    found = profiles.select("uid", options).where("spelled is not null").groupBy("spelled")
    best = found.agg(F.expr("min(struct(rank, uid)) as best"))
    return best.selectExpr("spelled", "best.uid", "best.rank = 2 as guessed")


def _as_url(frame: DataFrame, column: str, spellings: DataFrame) -> DataFrame:
    joined = frames.join(frame.withColumn("spelled", F.lower(column)), spellings, "spelled", "left")
    return joined.withColumn(column, F.coalesce("uid", column)).select(*frame.columns)
