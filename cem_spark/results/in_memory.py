"""A result's tables as pandas and NetworkX take them, up to a limit."""

from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from cem_spark.errors import InputError
from cem_spark.spark import frames

MOST_ROWS, MOST_EDGES = 10_000_000, 1_000_000  # each about a gigabyte
_TYPES = {
    "string": pa.string(),
    "int": pa.int32(),
    "bigint": pa.int64(),
    "double": pa.float64(),
    "boolean": pa.bool_(),
    "timestamp": pa.timestamp("us", "UTC"),
}


def as_pandas(frame: DataFrame, limit: int) -> pd.DataFrame:
    return _collected(frame, limit, "max_rows").to_pandas()


def as_networkx(edges: DataFrame, users: DataFrame, follower_first: bool, limit: int) -> Any:
    """A DiGraph with the columns as attributes. A null is left out, as NetworkX cannot write it."""
    try:
        import networkx
    except ImportError as error:
        raise InputError("to_networkx needs NetworkX. Run: pip install networkx") from error

    def records(frame: DataFrame, most: int) -> list[dict[str, Any]]:
        rows = _collected(frame, most, "max_edges").to_pylist()
        return [{name: cell for name, cell in row.items() if cell is not None} for row in rows]

    source, target = ("dst", "src") if follower_first else ("src", "dst")
    graph = networkx.DiGraph()
    graph.add_edges_from((own.pop(source), own.pop(target), own) for own in records(edges, limit))
    graph.add_nodes_from((own.pop("uid"), own) for own in records(users, 2 * limit))
    return graph


def _collected(frame: DataFrame, limit: int, keyword: str) -> pa.Table:
    if (rows := frame.count()) > limit:
        raise InputError(
            f"The table has {rows:,} rows, over the limit of {limit:,} for one process. Filter it "
            f"in Spark first, or raise {keyword} if this machine has the memory."
        )
    return frames.to_table(frame, pa.schema([(name, _TYPES[kind]) for name, kind in frame.dtypes]))
