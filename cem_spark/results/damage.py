"""Whether a stored result is still what its summary says."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.errors import InputError, StorageError
from cem_spark.reading.reader import DAMAGE
from cem_spark.results.contents import read_summary
from cem_spark.spark.storage import Readable, storage_errors

KEYS = ("tables", "method", "settings", "edges", "reposts", "users", "first_time", "last_time")
# By table, a figure of it and the summary's key that must equal it.
FIGURES = {
    "edges": ("count(*)", "edges"),
    "parents": ("count(*)", "reposts"),
    "users": ("sum(reposts)", "reposts"),
    "state": ("sum(reposts)", "reposts"),
}


@contextmanager
def damage_in(folder: Readable, summary: dict[str, Any]) -> Iterator[None]:
    """No retry mends a damaged result, so it is bad input and no failed read."""
    try:
        yield
    except (InputError, StorageError) as error:
        if read_summary(folder) != summary:
            raise StorageError(f"{folder} was replaced while it was opened. Try again.") from error
        if isinstance(error, StorageError) and not DAMAGE.search(str(error)):
            raise
        cause = error if isinstance(error, InputError) else "one of its files cannot be read"
        raise InputError(
            f"The result in {folder} is damaged: {cause}. Restore it, or move it away and infer "
            "anew."
        ) from error


def require_keys(summary: dict[str, Any]) -> None:
    if absent := [key for key in KEYS if summary.get(key) is None]:
        raise InputError(f"its summary lacks {absent[0]}")


def require_agreement(tables: dict[str, DataFrame], summary: dict[str, Any]) -> None:
    """Refuse tables whose sizes are not those of the summary. It runs one job."""
    with storage_errors("read its tables"):
        figures = [
            table.selectExpr(f"'{name}'", f"nvl({FIGURES[name][0]}, 0)")
            for name, table in tables.items()
            if name in FIGURES
        ]
        found = sorted(reduce(lambda a, b: a.union(b), figures).collect())
    for name, figure in found:
        key = FIGURES[name][1]
        if figure != summary[key]:
            raise InputError(
                f"{name}/ holds {figure:,} {key}, and its summary says {summary[key]:,}"
            )
