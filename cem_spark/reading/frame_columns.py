"""The columns of a DataFrame that --columns can name: its own, and those nested in them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DataType, MapType, StructType

from cem_spark.reading import pages, paths
from cem_spark.reading.platforms import plain


class Nested(NamedTuple):
    path: str
    type: DataType
    value: Column

    @property
    def is_struct(self) -> bool:
        return isinstance(self.type, StructType)


def columns_of(frame: DataFrame, given: Iterable[str]) -> tuple[DataFrame, list[Nested]]:
    """Every field of a struct, but of arrays and maps only what is `given`. The top level is first.

    The values are those of the returned frame, which has a row for each item of a named page.
    """
    names = [paths.column_of(name) for name in given]
    # Renaming by position copes with dots and repeats in names.
    renamed = frame.toDF(*(f"c{i}" for i in range(len(frame.columns))))
    page = pages.page_named(names)
    found = [Nested(own.name, own.dataType, F.col(f"c{i}")) for i, own in enumerate(frame.schema)]
    for path, kind, value in found:  # which grows
        if isinstance(kind, StructType):
            found += [Nested(f"{path}.{own.name}", own.dataType, value[own.name]) for own in kind]
        elif isinstance(kind, ArrayType) and page and plain(path) == plain(page):
            renamed = renamed.withColumn("item", F.explode_outer(value))
            found.append(Nested(path + pages.EACH, kind.elementType, F.col("item")))
            page = ""
        elif isinstance(kind, ArrayType | MapType):
            for step in dict.fromkeys(_next_steps(path, names)):
                found += _inside(kind, value, step, f"{path}.{step}")
    return renamed, found


def _next_steps(path: str, names: list[str]) -> Iterator[str]:
    depth = path.count(".") + 1
    for steps in (name.split(".") for name in names):
        if len(steps) > depth and plain("".join(steps[:depth])) == plain(path):
            yield steps[depth]


def _inside(kind: ArrayType | MapType, value: Column, step: str, path: str) -> list[Nested]:
    if isinstance(kind, MapType):
        return [Nested(path, kind.valueType, F.try_element_at(value, F.lit(step)))]
    item = kind.elementType
    if step.isdecimal():
        return [Nested(path, item, F.get(value, int(step)))]
    if isinstance(item, ArrayType):
        labelled = F.filter(value, lambda own: F.get(own, 0).cast("string") == step)
    elif isinstance(item, StructType) and "type" in item.names:
        labelled = F.filter(value, lambda own: own["type"].cast("string") == step)
    else:
        return []
    return [Nested(path, item, F.get(labelled, 0))]
