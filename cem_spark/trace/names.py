"""Users' names, for whatever a person reads. Ids remain the keys."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cem_spark.errors import InputError

LISTED = 20


def names_of(profiles: DataFrame | None, uids: list[str]) -> dict[str, str]:
    """The names of those of a few users who have one."""
    if profiles is None or not uids:
        return {}
    named = profiles.where(F.col("uid").isin(*uids) & F.col("name").isNotNull())
    return {row["uid"]: row["name"] for row in named.collect()}


def uid_of(profiles: DataFrame | None, users: DataFrame, typed: str) -> str:
    """An id stays as it is. A name may be in any case, and start with @."""
    if profiles is None or not users.where(F.col("uid") == typed).isEmpty():
        return typed

    def bare(name: Column) -> Column:
        return F.lower(F.regexp_replace(name, "^@", ""))

    alike = profiles.where(bare(F.col("name")) == bare(F.lit(typed)))
    uids = [row["uid"] for row in alike.sort("uid").take(LISTED + 1)]
    if len(uids) > 1:
        listed = ", ".join(map(repr, uids[:LISTED])) + (" and more" if uids[LISTED:] else "")
        raise InputError(f"Several users are called {typed!r}. Give one of their ids: {listed}.")
    return uids[0] if uids else typed
