"""Folders as data platforms leave them: partitions, streaming sinks, tables, odd names."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import write_csv

import cem_spark

pytestmark = pytest.mark.connect
ROWS = [("1", 1, "007", None), ("2", 2, "7", "1"), ("3", 3, "b", "1")]
EPISODE = [("007", 0), ("7", 1), ("b", 2)]


def episode(spark, path):
    rows = cem_spark.read_trace(spark, path).episodes.select("uid", "before")
    return sorted(map(tuple, rows.collect()))


def table(rows):
    return pa.table(list(zip(*rows, strict=True)), ["pid", "t", "uid", "rid"]).cast(
        pa.schema({"pid": "string", "t": "int64", "uid": "string", "rid": "string"})
    )


@pytest.mark.parametrize("kind", ["parquet", "csv"])
@pytest.mark.system
def test_a_column_that_lives_in_the_folders_names(spark, tmp_path, kind):
    for pid, t, uid, rid in ROWS:
        (folder := tmp_path / "day=1" / f"uid={uid}").mkdir(parents=True)
        if kind == "csv":
            (folder / "part.csv").write_text(f"pid,t,rid\n{pid},{t},{rid or ''}\n")
        else:
            pq.write_table(table([(pid, t, uid, rid)]).drop(["uid"]), folder / "part.parquet")
    assert episode(spark, tmp_path) == EPISODE


@pytest.mark.parametrize("path", ["", "*.csv", "2024-02-01T09:00:00.csv"])
@pytest.mark.system
def test_a_colon_in_a_name(spark, tmp_path, path):
    write_csv(tmp_path / "2024-02-01T09:00:00.csv", ROWS)
    assert episode(spark, tmp_path / path) == EPISODE


@pytest.mark.system
def test_a_streaming_sinks_uncommitted_file_is_left_out(spark, tmp_path):
    pq.write_table(table(ROWS), done := tmp_path / "part-0.parquet")
    (tmp_path / "part-1.parquet").write_bytes(b"PAR1 cut short")
    entry = {"path": done.as_uri(), "size": done.stat().st_size, "isDir": False, "action": "add"}
    entry |= {"modificationTime": 0, "blockReplication": 1, "blockSize": 1 << 25}
    (tmp_path / "_spark_metadata").mkdir()
    (tmp_path / "_spark_metadata" / "0").write_text("v1\n" + json.dumps(entry))
    assert episode(spark, tmp_path) == episode(spark, tmp_path / "*.parquet") == EPISODE


@pytest.mark.parametrize("path", ["posts/day=1", "posts/*/*.parquet", "posts/day=1/a.parquet", ""])
def test_no_path_leads_past_a_delta_tables_log(spark, tmp_path, path):
    for folder in ("day=1", "_delta_log"):
        (tmp_path / "posts" / folder).mkdir(parents=True)
    (tmp_path / "posts" / "_delta_log" / "0.json").write_text("{}")
    pq.write_table(table(ROWS), tmp_path / "posts" / "day=1" / "a.parquet")
    with pytest.raises(cem_spark.InputError, match="Delta table, whose files also hold deleted"):
        episode(spark, tmp_path / path)


def test_without_the_jars_the_message_names_them(spark, tmp_path):
    (tmp_path / "_delta_log").mkdir()
    (tmp_path / "_delta_log" / "0.json").write_text("{}")
    with pytest.raises(cem_spark.InputError, match="io.delta:delta-spark"):
        episode(spark, tmp_path)
    spark.conf.set("spark.sql.catalog.absent", "org.apache.iceberg.spark.SparkCatalog")
    try:
        with pytest.raises(cem_spark.InputError, match="org.apache.iceberg:iceberg-spark-runtime"):
            episode(spark, "table:absent.db.posts")
    finally:
        spark.conf.unset("spark.sql.catalog.absent")
