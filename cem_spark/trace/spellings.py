"""The ways in which people and programs spell one user."""

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import whole
from cem_spark.spark import frames
from cem_spark.spark.workspace import Workspace

_PROFILE_PAGES = r"twitter\.com|x\.com|t\.me|bsky\.app/profile|weibo\.com/u|reddit\.com/u(?:ser)?"
# In order, each pattern with what takes its place.
_FOLDS = (
    (r"\p{Cf}", ""),  # invisible marks, which come along with copied text
    (r"""^[\s'"‘“=<@]+([^\s'"‘“=<@])""", r"\1"),
    (r"""([^\s'"’”>/])[\s'"’”>/]+$""", r"\1"),
    (rf"^(?:https?://)?(?:www\.|mobile\.)?(?:{_PROFILE_PAGES})/@?([^/?]+)(?:\?.*)?$", r"\1"),
    (r"^(?:at://|/?u/)([^/]+)$", r"\1"),  # Bluesky and Reddit
    (r"^https?://([^/]+)/(?:@|users/)([^/@]+)$", r"\2@\1"),  # Mastodon
    (r"^x(\d{6,})$", r"\1"),  # rtweet
    (r"^(-?)0*(\d+)(?:[.,]0+)?$", r"\1\2"),  # spreadsheets and pandas
)


def folded(uids: pa.Array | pa.ChunkedArray) -> pa.Array:
    """For each id, a text that all spellings of that user share."""
    encoded = pc.dictionary_encode(whole(uids).cast(pa.string()))
    texts = pc.utf8_lower(pc.utf8_normalize(encoded.dictionary, "NFKC"))
    for pattern, replacement in _FOLDS:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts.take(encoded.indices)


def other_spellings(listed: DataFrame, users: DataFrame, workspace: Workspace) -> DataFrame | None:
    """`spelled` and `uid`, for each of the `listed` uids that is one of the `users` spelled anew.

    Only letter case and a leading @ may differ, and only one user may fit: unlike an erasure, a
    wrong match here would give one person another's follows.
    """

    def bare(name: str) -> Column:
        return F.regexp_replace(F.lower(name), "^@", "").alias("bare")

    strangers = frames.join(listed.select("uid").distinct(), users.select("uid"), "uid", "anti")
    strangers = strangers.select(F.col("uid").alias("spelled"), bare("uid"))
    alike = frames.join(strangers, users.select("uid", bare("uid")), "bare").groupBy("spelled")
    only = alike.agg(F.min("uid").alias("uid"), F.count("*").alias("users")).where("users = 1")
    found = workspace.checkpoint(only.drop("users"), "spellings")
    return None if found.isEmpty() else found


def respelled(frame: DataFrame, spellings: DataFrame, *columns: str) -> DataFrame:
    """With the trace's uid wherever one of the `columns` has one of the `spellings`."""
    for column in columns:
        own = spellings.selectExpr(f"spelled as {column}", "uid as in_trace")
        joined = frames.join(frame, own, column, "left")
        frame = joined.withColumn(column, F.coalesce("in_trace", column)).select(*frame.columns)
    return frame
