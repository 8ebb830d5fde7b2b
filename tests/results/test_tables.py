"""--edges-table changes the rows of the table that was named, and nothing else."""

from pathlib import Path
from urllib.parse import urlparse

import pytest
import reference
from helpers import frame, pairs_of

import cem_spark
from cem_spark.results import catalog
from cem_spark.spark.catalog import details
from cem_spark.spark.phases import DOING

OLD, NEW = {("a", "b"), ("a", "c")}, {("x", "y")}
FAILS = "raise_error('the disk is full') is null"


def edges(spark, pairs):
    return spark.createDataFrame(sorted(pairs), "src string, dst string").coalesce(1)


def location(spark, name):
    return Path(urlparse(details(spark, name)["Location"]).path)


@pytest.fixture(scope="module")
def trace(spark):
    return cem_spark.prepare(frame(spark, reference.PAPER))


@pytest.mark.system
def test_a_failed_write_changes_nothing_and_old_folders_of_ours_go(spark):
    catalog.write_table(edges(spark, OLD), "kept")
    with pytest.raises(cem_spark.CemSparkError, match="disk is full"):
        catalog.write_table(edges(spark, NEW).where(FAILS), "kept")
    assert pairs_of(spark.table("kept")) == OLD
    for _ in range(2):
        before = location(spark, "kept")
        catalog.write_table(edges(spark, NEW), "kept")
    assert pairs_of(spark.table("kept")) == NEW
    assert set(before.parent.iterdir()) == {before, location(spark, "kept")}


def test_a_renamed_table_keeps_its_rows(spark):
    catalog.write_table(edges(spark, OLD), "monthly")
    spark.sql("alter table monthly rename to monthly_november")
    for _ in range(3):
        catalog.write_table(edges(spark, NEW), "monthly")
    assert pairs_of(spark.table("monthly_november")) == OLD
    assert pairs_of(spark.table("monthly")) == NEW


@pytest.mark.connect
@pytest.mark.parametrize("kind", ["parquet", "orc"])
@pytest.mark.system
def test_a_table_keeps_its_store_its_properties_and_its_columns(spark, tmp_path, kind):
    name, home = f"placed_{kind}", tmp_path / "it's here"
    edges(spark, OLD).selectExpr("'mine' as note", "dst", "src").write.format(kind).save(str(home))
    spark.sql(
        f"create table {name} using {kind} location {str(home)!r} comment 'follows' "
        "tblproperties ('team' = 'growth')"
    )
    for _ in range(3):
        catalog.write_table(edges(spark, NEW).selectExpr("*", "2L as m"), name)
    assert [tuple(row) for row in spark.table(name).collect()] == [(None, "y", "x", 2)]
    about = details(spark, name)
    assert (about["Provider"], about["Comment"]) == (kind, "follows")
    assert "team=growth" in about["Table Properties"]
    assert all(tmp_path.name in file for file in spark.table(name).inputFiles())
    assert pairs_of(spark.read.format(kind).load(str(home))) == OLD


def test_a_list_of_folders_that_was_copied_from_another_table_deletes_nothing(spark, tmp_path):
    theirs = tmp_path / "_cem_spark" / ("0" * 32)
    edges(spark, OLD).write.parquet(str(theirs))
    spark.sql(
        f"create table copied (src string, dst string) using parquet location '{tmp_path}' "
        f"tblproperties ('cem_spark.folders' = '{theirs.name}')"
    )
    for _ in range(3):
        catalog.write_table(edges(spark, NEW), "copied")
    assert pairs_of(spark.read.parquet(str(theirs))) == OLD


@pytest.mark.parametrize(
    ("definition", "cause"),
    [
        ("(src string, dst string) using parquet partitioned by (dst)", "partitioned"),
        ("(src string, dst string) using csv", "a csv table"),
        ("(src long, dst long) using parquet", "column src of unsafe is bigint"),
    ],
)
def test_a_table_that_cannot_be_replaced_safely_is_refused(spark, trace, definition, cause):
    spark.sql("drop table if exists unsafe")
    spark.sql(f"create table unsafe {definition}")
    spark.sql("insert into unsafe values (1, 2)")
    with pytest.raises(cem_spark.InputError, match=cause):
        cem_spark.infer(trace, method="star", edges_table="unsafe", overwrite=True)
    assert spark.table("unsafe").count() == 1


def test_a_databases_table_is_made_but_never_replaced(spark, trace, caplog):
    jdbc = "org.apache.spark.sql.execution.datasources.v2.jdbc.JDBCTableCatalog"
    spark.conf.set("spark.sql.catalog.derby", jdbc)
    spark.conf.set("spark.sql.catalog.derby.url", "jdbc:derby:memory:edges;create=true")
    spark.sql("create namespace derby.DB")
    cem_spark.infer(trace, method="star", edges_table="derby.DB.EDGES")
    caplog.set_level("INFO", "cem_spark")
    caplog.clear()
    with pytest.raises(cem_spark.InputError, match="cannot be replaced in one step"):
        cem_spark.infer(trace, method="star", edges_table="derby.DB.EDGES", overwrite=True)
    assert DOING["edges"] not in caplog.text
    assert pairs_of(spark.table("derby.DB.EDGES")) == set(reference.star(reference.PAPER))


@pytest.mark.system
def test_a_table_over_the_result_folder_is_refused(spark, trace, tmp_path):
    cem_spark.infer(trace, method="star", out=tmp_path)
    spark.sql(f"create table over_result using parquet location '{tmp_path}/edges'")
    with pytest.raises(cem_spark.InputError, match="inside --out"):
        cem_spark.infer(trace, out=tmp_path, edges_table="over_result", overwrite=True)


@pytest.mark.system
def test_a_table_that_the_run_reads_or_that_holds_something_else_is_refused(spark, trace):
    frame(spark, reference.PAPER).write.saveAsTable("posts")
    edges(spark, {("Frosso", "Phoebe")}).write.saveAsTable("truth")
    with pytest.raises(cem_spark.InputError, match="which this run reads"):
        cem_spark.infer(spark.table("posts"), edges_table="default.POSTS", overwrite=True)
    with pytest.raises(cem_spark.InputError, match="something other than edges"):
        cem_spark.infer(trace, edges_table="posts", overwrite=True)
    for data in "table:truth", str(location(spark, "truth")), spark.table("truth").limit(5):
        with pytest.raises(cem_spark.InputError, match="which this run reads"):
            catalog.check_table(spark, "default.TRUTH", True, None, [data])
    assert spark.table("posts").count() == 3


@pytest.mark.connect
def test_the_owner_of_a_managed_table_can_replace_it_again(spark):
    edges(spark, OLD).write.saveAsTable("managed")
    home = location(spark, "managed")
    with pytest.raises(cem_spark.CemSparkError, match="disk is full"):
        catalog.write_table(edges(spark, NEW).where(FAILS), "managed")
    assert pairs_of(spark.table("managed")) == OLD
    catalog.write_table(edges(spark, NEW), "managed")
    assert pairs_of(spark.table("managed")) == NEW
    assert list(home.parent.glob("managed*")) == [home]
    edges(spark, OLD).write.saveAsTable("managed", mode="overwrite")
    assert pairs_of(spark.table("managed")) == OLD
