"""A graph under pseudonyms, which stay the same for as long as their key does."""

import hmac
from collections.abc import Iterable, Iterator

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.analysis.users_table import OF_PROFILE
from cem_spark.arrays import encode
from cem_spark.errors import InputError
from cem_spark.results.exporting import Exported
from cem_spark.spark.storage import Readable, storage_errors
from cem_spark.spark.workspace import Workspace

SHORTEST_KEY, LONGEST_KEY, DIGITS = 16, 4096, 32
DAY = 86_400
MAKE_A_KEY = "Make one with `openssl rand -hex 32 > FILE`, and keep it secret."


def read_key(file: Readable) -> bytes:
    """The key, without a final line break, which an editor may add and would change it."""
    if not file.exists() or file.is_folder():
        raise InputError(f"--pseudonyms: there is no key at {file}. {MAKE_A_KEY}")
    with storage_errors(f"read {file}"):
        key = file.head(LONGEST_KEY + 3).strip()
    if not SHORTEST_KEY <= len(key) <= LONGEST_KEY:
        raise InputError(
            f"--pseudonyms: the key in {file} must have {SHORTEST_KEY} to {LONGEST_KEY} bytes, "
            f"since a short one can be guessed. {MAKE_A_KEY}"
        )
    return key


def pseudonym(key: bytes, uid: str) -> str:
    return hmac.digest(key, uid.encode(), "sha256").hex()[:DIGITS]


def under_pseudonyms(graph: Exported, key: bytes, workspace: Workspace) -> Exported:
    def hidden(table: DataFrame, *ids: str) -> DataFrame:
        days = (
            F.expr(f"timestamp_seconds(floor(unix_seconds({name}) / {DAY}) * {DAY}) as {name}")
            if kind == "timestamp"
            else F.col(name)
            for name, kind in table.drop(*OF_PROFILE.values()).dtypes
        )
        # Sorted, since the order of the rows would still follow the ids.
        return workspace.cache(_hashed(table.select(*days), key, ids)).sort(*ids)

    users = None if graph.users is None else hidden(graph.users, "uid")
    return Exported(hidden(graph.edges, "src", "dst"), users)


def _hashed(table: DataFrame, key: bytes, ids: tuple[str, ...]) -> DataFrame:
    def kernel(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            columns = dict(zip(batch.schema.names, batch.columns, strict=True))
            for name in ids:
                codes, uids = encode(batch[name])
                hashes = [pseudonym(key, uid) for uid in uids.to_pylist()]
                columns[name] = pa.array(hashes, batch[name].type).take(codes)
            yield pa.RecordBatch.from_pydict(columns)

    return table.mapInArrow(kernel, table.schema)
