"""Real Delta and Iceberg tables, in and out."""

import json
import subprocess
from pathlib import Path

import pytest
from helpers import frame, pairs_of, stored
from processes import cem_spark_command, environment

import cem_spark
from cem_spark.reading import origin
from cem_spark.results import catalog

pytestmark = pytest.mark.cluster
ROWS = [("1", 10, "a", None), ("2", 20, "b", "1"), ("3", 30, "c", "1"), ("4", 40, "gone", "1")]
TABLES = {"delta": "default.posts", "iceberg": "ice.db.posts"}


@pytest.fixture(scope="module", params=TABLES)
def posts(request, spark):
    """A partitioned table from which a row was deleted."""
    kind, name = request.param, TABLES[request.param]
    rows = frame(spark, ROWS, 1).selectExpr("*", "1 as day")
    rows.writeTo(name).using(kind).partitionedBy("day").create()
    spark.sql(f"delete from {name} where uid = 'gone'")
    return kind, name


def snapshot_of(spark, kind, name):
    if kind == "delta":
        return str(spark.sql(f"describe history {name}").agg({"version": "max"}).first()[0])
    return str(spark.table(f"{name}.snapshots").sort("committed_at").tail(1)[0]["snapshot_id"])


def test_one_snapshot_is_read_and_recorded(spark, posts):
    kind, name = posts
    found, snapshot = origin.find(spark, f"table:{name}"), snapshot_of(spark, *posts)
    stamp = found.stamp()
    spark.sql(f"insert into {name} values ('5', 5, 'early', null, 1)")
    assert sorted(row.uid for row in found.table.collect()) == ["a", "b", "c"]
    assert found.snapshot == {"table_format": kind, "snapshot": snapshot}
    assert found.stamp() == stamp != origin.find(spark, f"table:{name}").stamp()


def test_a_window_keeps_earlier_originals_on_connect_too(spark, posts, tmp_path):
    (kind, name), port = posts, spark.conf.get("spark.connect.grpc.binding.port")
    command = cem_spark_command("infer", f"table:{name}", "--out", str(tmp_path), "--since", "25")
    command += ["--method", "star", "--edges-table", f"{name}_edges"]
    done = subprocess.run(
        [*command, "--remote", f"sc://127.0.0.1:{port}"], env=environment(), capture_output=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
    (read,) = json.loads((tmp_path / "summary.json").read_text())["input"]
    assert (read["table_format"], read["snapshot"]) == (kind, snapshot_of(spark, *posts))
    assert [row[:2] for row in stored(tmp_path)] == [("a", "c")]
    assert pairs_of(spark.table(f"{name}_edges")) == {("a", "c")}


def test_a_lookback_opens_no_older_file(spark, posts):
    def dated(rows):
        return frame(spark, rows, 1).selectExpr("pid", "timestamp_seconds(t) t", "uid", "rid")

    kind, name = posts[0], f"{posts[1]}_dated"
    dated(ROWS).writeTo(name).using(kind).create()
    (old,) = spark.table(name).selectExpr("input_file_name()").first()
    dated([("5", 2010, "a", None), ("6", 2020, "b", "5")]).writeTo(name).append()
    Path(old.removeprefix("file:")).unlink()
    trace = cem_spark.read_trace(spark, f"table:{name}", since="2015", lookback="1min")
    assert (trace.statistics["rows"], trace.statistics["reposts"]) == (2, 1)


def test_paths_into_a_table(spark, posts):
    kind, name = posts
    folder = catalog.details(spark, name)["Location"]
    if kind == "delta":
        assert {row.uid for row in cem_spark.read_trace(spark, folder).episodes.collect()} == {
            *"abc"
        }
    for path in (f"{folder}/day=1", f"{folder}/*/*.parquet") if kind == "delta" else (folder,):
        with pytest.raises(cem_spark.InputError, match="deleted rows"):
            cem_spark.read_trace(spark, path)


def test_the_edges_table_is_replaced_in_one_commit(spark, posts):
    kind, name = posts[0], posts[1] + "_replaced"
    edges = spark.createDataFrame([("a", "b"), ("a", "c")], "src string, dst string")
    catalog.write_table(edges, name)
    first = snapshot_of(spark, kind, name)
    with pytest.raises(cem_spark.CemSparkError):
        catalog.write_table(edges.where("raise_error('the disk is full') is null"), name)
    assert snapshot_of(spark, kind, name) == first
    catalog.write_table(edges.where("dst = 'c'").selectExpr("*", "1L as m"), name)
    assert pairs_of(spark.table(name)) == {("a", "c")}
    assert spark.read.option("versionAsOf", first).table(name).count() == 2


@pytest.mark.parametrize(
    ("kind", "name", "retention"),
    [
        ("delta", "default.tuned", "'delta.deletedFileRetentionDuration' = 'interval 20 days'"),
        ("iceberg", "ice.db.tuned", "'history.expire.min-snapshots-to-keep' = '90'"),
    ],
)
def test_a_table_keeps_its_properties_and_comment_as_it_gains_a_column(
    spark, kind, name, retention
):
    spark.sql(
        f"create table {name} (src string comment 'followed', dst string) using {kind} "
        f"comment 'who follows whom' tblproperties ({retention})"
    )
    spark.sql(f"insert into {name} values ('old', 'row')")
    catalog.write_table(spark.sql("select 'a' as src, 'b' as dst, 0.5d as q"), name)
    assert [tuple(row) for row in spark.table(name).collect()] == [("a", "b", 0.5)]
    about = catalog.details(spark, name)
    assert about["Comment"] == "who follows whom"
    assert retention.replace("' = '", "=").strip("'") in about["Table Properties"]
    assert spark.table(name).schema["src"].metadata["comment"] == "followed"


def test_an_iceberg_table_is_read_with_todays_columns(spark):
    name = "ice.db.renamed"
    frame(spark, ROWS[:3], 1).selectExpr("*", "upper(uid) as handle").writeTo(name).create()

    def users():
        return {row.uid for row in cem_spark.read_trace(spark, f"table:{name}").episodes.collect()}

    spark.sql(f"alter table {name} rename column uid to old_uid")
    spark.sql(f"alter table {name} rename column handle to uid")
    assert users() == {"A", "B", "C"}
    spark.sql(f"insert into {name} values ('9', 90, 'd', '1', 'D')")
    assert users() == {"A", "B", "C", "D"}
    spark.sql(f"alter table {name} drop column uid")
    spark.sql(f"alter table {name} add column uid string")
    with pytest.raises(cem_spark.InputError, match="missing_uid"):
        users()
