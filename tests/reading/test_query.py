"""--sql, with the manual's recipes as they are printed, and the tables that the API takes."""

import datetime
import json
import re
import shlex
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from helpers import pairs_of

import cem_spark
from cem_spark.reading import query
from cem_spark.reading.origin import find
from cem_spark.reading.trace_reader import read_rows
from cem_spark.settings import ReadOptions
from cem_spark.spark.workspace import Workspace

pytestmark = pytest.mark.system
MANUAL = (Path(__file__).parents[2] / "docs" / "columns.md").read_text()
RECIPES = [shlex.split(text)[0] for text in re.findall(r'--sql ("[^"]*")', MANUAL)]
T = 1_707_903_000  # 2024-02-14T09:30:00Z
STORY = [(T, "101", False), (T + 60, "102", True), (T + 120, "103", True)]
FILES = [
    {
        "posts.csv": f"post_id,author_id,created_at\n7,101,{T}\n",
        "reposts.csv": f"post_id,user_id,created_at\n7,102,{T + 60}\n7,103,{T + 120}\n",
    },
    {"7.csv": f"user,time\n101,{T}\n102,{T + 60}\n103,{T + 120}\n"},
    {
        "t.csv": "id,created_at,user,retweet_id\n"
        + "".join(
            f"{7 + n},{t},\"{{'id': {user}, 'posts': {n}}}\",{'7' * is_repost}\n"
            for n, (t, user, is_repost) in enumerate(STORY)
        )
    },
    {
        "t.csv": "id,date,user,retweet_id\n"
        + "".join(f"{7 + n},14 Feb 2024 at 10h3{n},10{n + 1},{'7' * bool(n)}\n" for n in range(3))
    },
    {
        "t.jsonl": "".join(
            f'{{"id": {7 + n}, "time": {t}, "user": {{"id": {user}}}{", " * is_repost}'
            + ["", '"reply_to": 7', '"quote_of": 7'][n]
            + "}\n"
            for n, (t, user, is_repost) in enumerate(STORY)
        )
    },
]


def read(spark, data, sql, **options):
    data = data if hasattr(data, "sparkSession") else str(data)
    return read_rows(spark, data, ReadOptions(sql=sql, **options), Workspace())


@pytest.mark.connect
@pytest.mark.parametrize(("sql", "files"), [*zip(RECIPES, FILES, strict=True)], ids=range(5))
def test_the_recipes(spark, tmp_path, sql, files):
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    rows = sorted(read(spark, tmp_path, sql).rows.collect(), key=lambda row: row.t)
    assert [(row.t // 10**9, row.uid, row.rid == rows[0].pid) for row in rows] == STORY


@pytest.mark.connect
def test_lines_that_the_view_cannot_hold_are_counted(spark, tmp_path):
    (folder := tmp_path / "day=1").mkdir()
    (folder / "a.csv").write_text('id,t,uid,rid,text\n1,1,007,,"so\noops\n2,2,b,1,end"\n')
    (folder / "b.jsonl").write_text('{"id": 3, "t": 3, "uid": 7, "rid": 1}\n{"id": 4, "t"\n')
    found = read(spark, tmp_path, "SELECT * FROM input WHERE day = '1';", max_malformed=1)
    assert sorted(row.uid for row in found.rows.collect()) == ["007", "7", "b"]
    assert (found.counts.rows, found.counts.malformed) == (
        5,
        {"wrong_cell_count": 1, "bad_json": 1},
    )


@pytest.mark.parametrize("indent", [None, 1])
def test_json_objects_that_spark_would_pass_over_are_refused(spark, tmp_path, indent):
    rows = [{"pid": n, "t": n, "uid": n, "rid": 1} for n in (1, 2)]
    (tmp_path / "t.json").write_text("".join(json.dumps(row, indent=indent) for row in rows))
    with pytest.raises(cem_spark.InputError, match="one object a line"):
        read(spark, tmp_path, "SELECT * FROM input")


def test_a_filter_reaches_the_scan(spark, tmp_path, capsys):
    rows = spark.createDataFrame([("1", 5, "a", 1), ("2", 6, "b", 2)], ["pid", "t", "uid", "day"])
    rows.write.partitionBy("day").parquet(str(tmp_path / "t"))
    options = ReadOptions(sql="SELECT * FROM input WHERE day = '2' AND t > 3")
    with ExitStack() as settings:
        result = query.queried(spark, find(spark, str(tmp_path / "t")), options, settings).frame
        result.explain("formatted")
        assert [row["_file"].split("/")[-2] for row in result.collect()] == ["day=2"]
    assert re.search(
        r"PartitionFilters: .*= 2.*\nPushedFilters: .*\(t,3\)", capsys.readouterr().out
    )


@pytest.mark.connect
@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        ("SELECT nothing FROM input", "`nothing`.*the columns 'pid', 't'"),
        ("DROP VIEW input", "must be one SELECT"),
        ("SELECT pid, t, uid, rid FROM input WHERE parse_url(uid || ' %', 'HOST') > ''", "a value"),
    ],
)
def test_a_wrong_query_is_the_inputs_fault(spark, sql, cause):
    rows = spark.createDataFrame([("1", 5, "a", "")], ["pid", "t", "uid", "rid"])
    spark.range(3).createOrReplaceTempView("input")
    try:
        with pytest.raises(cem_spark.InputError, match=cause):
            read(spark, rows, sql)
        assert spark.table("input").count() == 3
    finally:
        spark.catalog.dropTempView("input")


@pytest.mark.connect
def test_the_api_takes_pandas_arrow_and_datetimes(spark):
    big = 2**63 + 1
    posts = pd.DataFrame(
        {
            "t": pd.to_datetime([T, T + 60, T + 120, T + 180], unit="s"),
            "uid": pd.Categorical(["a", "b", "c", "d"]),
            "rid": pd.array([None, big, big, big], "UInt64"),
            "unused": [1, "two", {"three": 3}, None],
        },
        pd.Index([big, 2, 3, 4], "uint64", name="pid"),
    )
    until = datetime.datetime(
        2024, 2, 14, 10, 33, tzinfo=datetime.timezone(datetime.timedelta(hours=1))
    )
    gone = pa.table({"uid": ["b"]})
    trace = cem_spark.read_trace(spark, posts, until=until, exclude_users=gone)
    assert trace.statistics["first_time"] == "2024-02-14T09:30:00Z"
    assert {row.episode for row in trace.episodes.collect()} == {str(big)}
    assert pairs_of(cem_spark.infer(trace, method="star").edges) == {("a", "c")}
    graph = pd.DataFrame({"src": ["a"], "dst": ["c"]})
    assert [row.parent for row in cem_spark.explain(trace, graph).collect()] == ["a"]
