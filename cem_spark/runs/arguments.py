"""What the API takes as data, turned into what the readers take: a Spark DataFrame or a path."""

import os
import re
from collections.abc import Collection
from typing import Any, TypeAlias

import pandas as pd
import pyarrow as pa
from pyspark.errors import PySparkRuntimeError
from pyspark.sql import DataFrame, SparkSession

from cem_spark.erasure.user_lists import Source
from cem_spark.errors import InputError
from cem_spark.results.stored import Result
from cem_spark.spark.local_tables import as_frame, is_local_table

Table: TypeAlias = DataFrame | pd.DataFrame | pa.Table | str | os.PathLike[str]
Graph: TypeAlias = Result | Table
Users: TypeAlias = Table | Collection[Any]
FILE_NAME = re.compile(r"\.(csv|tsv|txt|jsonl?|xlsx|parquet|gz)$")


def session_of(data: Any) -> SparkSession:
    """The session of a Spark DataFrame or a result. Other data takes the caller's current one."""
    if isinstance(data, Result):
        data = data.edges
    if is_local_table(data) or isinstance(data, str | os.PathLike):
        try:
            return SparkSession.active()
        except PySparkRuntimeError:
            raise InputError(
                "There is no Spark session. Start one with SparkSession.builder.getOrCreate()."
            ) from None
    if not hasattr(data, "sparkSession"):
        raise InputError(
            f"The data is a {type(data).__name__}. Give a path, a Spark or pandas DataFrame, or an "
            "Arrow table."
        )
    spark: SparkSession = data.sparkSession
    return spark


def plain(spark: SparkSession, data: Any) -> Any:
    if is_local_table(data):
        return as_frame(spark, data)
    return os.fspath(data) if isinstance(data, os.PathLike) else data


def lists_of(spark: SparkSession, users: Users | None) -> tuple[Source, ...]:
    """The lists in `exclude_users`, which may hold `Path`s and tables beside its ids."""
    if not isinstance(users, list | tuple | set | frozenset):
        return () if users is None else (plain(spark, users),)
    ids, lists = list[Any](), list[Source]()
    for item in users:
        is_table = is_local_table(item) or hasattr(item, "sparkSession")
        (lists if is_table or isinstance(item, os.PathLike) else ids).append(plain(spark, item))
    if any(isinstance(uid, str) and FILE_NAME.search(uid) for uid in ids):
        raise InputError(
            "exclude_users is a list of ids, and one of them looks like a file's name. Give files "
            "as pathlib.Path, or such an id in a DataFrame."
        )
    return (ids, *lists) if ids or not lists else tuple(lists)
