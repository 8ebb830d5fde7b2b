"""The cleaned trace as it is stored: one row for each episode, with its users in lists.

So nothing that Spark does to files or partitions can split an episode, and reading the episodes
back in order takes no shuffle.
"""

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import Array, encode, latest, nested, numbers, run_bounds, stable_hash, whole

# One row for each user of an episode. Times are in nanoseconds.
CLEAN = pa.schema(
    [
        ("row", pa.int64()),  # unique, and counting up from the author through the reposters
        ("episode", pa.string()),
        ("pid", pa.string()),
        ("uid", pa.string()),
        ("t", pa.int64()),
        ("posted", pa.int64()),  # the author's t
        ("before", pa.int32()),  # how many strictly precede the row, so 0 for the author
        ("size", pa.int64()),  # the episode's reposts
    ]
)
LISTED = ("pid", "uid", "t", "before")
# Of the first row. Dropped rows are nested apart from their episode, under their `reason`.
_SHARED = pa.schema(
    [*(field for field in CLEAN if field.name not in LISTED), ("reason", pa.string())]
)
# Over the rows, so that counting need not open the lists. The checksum is in halves, since
# Spark's sums may not overflow.
SUMS = (
    "rows",
    "reposts_before_original",
    "tied",
    "coarse",
    "ordered_pairs",
    "checksum_high",
    "checksum_low",
)
COARSE = 300 * 10**9  # a time that is a whole multiple of five minutes may have been rounded
MOST_DROPPED_TOGETHER = 100_000


def nested_schema(*more: pa.Field) -> pa.Schema:
    """The schema of nested rows, with `more` as further columns."""
    lists = [(field.name, pa.list_(field.type)) for field in (*map(CLEAN.field, LISTED), *more)]
    figures = [(name, pa.int64()) for name in (*SUMS, "first_time", "last_time")]
    return pa.schema([*_SHARED, *figures, *lists])


def nest(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    """A row for each episode. `rows` are whole episodes in order, with `reason` and `tied`."""
    before, t = numbers(rows["before"]), numbers(rows["t"])
    author, kept = latest(before == 0), numbers(rows["reason"].is_null())
    portion = np.where(kept, 0, np.arange(len(rows)) // MOST_DROPPED_TOGETHER)
    bounds = run_bounds(author, encode(rows["reason"].fill_null(""))[0], portion)
    starts = bounds[:-1]

    early, coarse = t < numbers(rows["posted"]), (t % COARSE == 0) & (before > 0)
    halves = np.divmod(_checksums(rows), np.uint64(2**32))
    terms = np.ones(len(rows)), early, numbers(rows["tied"]), coarse, before, *halves
    columns = {name: rows[name].take(starts) for name in _SHARED.names}
    for name, term in zip(SUMS, terms, strict=True):
        columns[name] = np.add.reduceat(term.astype(np.int64), starts)
    columns["first_time"] = np.minimum.reduceat(t, starts)
    columns["last_time"] = np.maximum.reduceat(t, starts)
    for field in schema:
        if pa.types.is_list(field.type):
            columns[field.name] = nested(bounds, whole(rows[field.name]))
    return pa.table(columns)


def _checksums(rows: pa.Table) -> Array:
    """Stored results hold their sum as a fingerprint, so they must stay as they are."""
    ids = (stable_hash(rows[name]) for name in ("episode", "pid", "uid"))
    mixed = np.zeros(len(rows), np.uint64)
    for column in (*ids, numbers(rows["t"]), numbers(rows["before"])):
        mixed = (mixed ^ column.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(31)
    return mixed


def rows_of(episodes: DataFrame, *listed: str) -> DataFrame:
    """row, episode, posted, size and reason, with the `listed` columns. Each of those is read."""
    shared = [name for name in _SHARED.names if name != "row"]
    rows = episodes.select("row", *shared, F.posexplode(F.arrays_zip(*listed)))
    return rows.selectExpr("row + pos as row", *shared, "col.*")
