"""Users whom a list spells otherwise than the trace does."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cem_spark.spark import frames
from cem_spark.spark.workspace import Workspace


def other_spellings(listed: DataFrame, users: DataFrame, workspace: Workspace) -> DataFrame | None:
    """Each of the `listed` uids that is one of the `users` spelled anew, as `spelled` and `uid`.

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
    """The frame with the trace's uid wherever one of the `columns` has one of the `spellings`."""
    for column in columns:
        own = spellings.selectExpr(f"spelled as {column}", "uid as in_trace")
        joined = frames.join(frame, own, column, "left")
        frame = joined.withColumn(column, F.coalesce("in_trace", column)).select(*frame.columns)
    return frame
