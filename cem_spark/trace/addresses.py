"""Mastodon's addresses, as lists spell them, to the URLs by which statuses name their users.

The two need not share a domain: ann@example.org may be https://social.example.org/@ann.
"""

import re
from dataclasses import replace

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cem_spark.progress import log
from cem_spark.reading.edge_lists import EdgeList
from cem_spark.reading.platforms.mastodon import account_url
from cem_spark.spark import frames
from cem_spark.trace.exclusion import Excluded
from cem_spark.trace.prepared import Prepared

FORMATS = {"mastodon", "mastodon-csv"}


def with_the_traces_urls(trace: Prepared, source: EdgeList) -> EdgeList:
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
        rows = _respelled(rows, column, spellings)
    lists = replace(source.lists, frame=_respelled(source.lists.frame, "owner", spellings))
    return replace(source, rows=trace.workspace.checkpoint(rows, "follows"), lists=lists)


def as_listed(excluded: Excluded, source: EdgeList) -> Excluded:
    """The excluded users under every URL that this list may give them.

    Their profiles are not kept, so only their ids can tell: a domain above their server counts too.
    """
    if not source.formats & FORMATS:
        return excluded
    urls = {account_url(uid).lower() for uid in excluded.ids.to_pylist()}
    above = {re.sub(r"^https://[^./]+\.(?=[^/]+\.)", "https://", url) for url in urls}
    return Excluded(pa.array(sorted(urls | above), pa.string()), in_any_case=True)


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


def _respelled(frame: DataFrame, column: str, spellings: DataFrame) -> DataFrame:
    joined = frames.join(frame.withColumn("spelled", F.lower(column)), spellings, "spelled", "left")
    return joined.withColumn(column, F.coalesce("uid", column)).select(*frame.columns)
