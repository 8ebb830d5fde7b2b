"""What was once published wrongly gets the clean file's result, or a refusal with a way through."""

import datetime
import json
import re
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import offered

import cem_spark
from cem_spark.advice import survey
from cem_spark.reading.trace_reader import read_rows
from cem_spark.settings import ReadOptions
from cem_spark.spark.workspace import Workspace

T = 1_707_868_800
HEADER = ["id", "time", "user_id", "retweet_id"]
# 101 posts three times; 102 and then 103 repost each.
ROWS = [
    (f"70{post}{n}", T + 3600 * post + 60 * n, f"10{n + 1}", f"70{post}0" if n else None)
    for post in range(3)
    for n in range(3)
]


def write(path, rows=ROWS, header=HEADER, separator=","):
    lines = [separator.join(str(cell or "") for cell in row) for row in [header, *rows] if row]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def parquet(path, rows, header=HEADER, **more):
    table = pa.table(dict(zip(header, map(list, zip(*rows, strict=True)), strict=True)) | more)
    pq.write_table(table, path)


def json_lines(path, rows, header=HEADER):
    records = ({k: v for k, v in zip(header, row, strict=True) if v} for row in rows)
    path.write_text("".join(json.dumps(record) + "\n" for record in records))


def rows_in(spark, path, **options):
    found = read_rows(spark, str(path), ReadOptions(**options), Workspace())
    assert not found.counts.malformed
    return sorted((row.pid, row.t // 10**9, row.uid, row.rid) for row in found.rows.collect())


def refusal(spark, path, **options):
    with pytest.raises(cem_spark.InputError) as error:
        cem_spark.read_trace(spark, path, **options)
    return str(error.value)


def reposts(spark, path, **options):
    return cem_spark.read_trace(spark, path, **options).statistics["reposts"]


def javascript(t):
    time = datetime.datetime.fromtimestamp(t, datetime.timezone(datetime.timedelta(hours=1)))
    return time.strftime("%a %b %d %Y %H:%M:%S GMT%z (Central European Standard Time)")


def floats_in_one_file(folder):
    write(folder / "a.csv", ROWS[:4])
    write(folder / "b.csv", [(p, t, u + ".0", r) for p, t, u, r in ROWS[4:]])


def drifting_types(folder):
    parquet(folder / "a.parquet", ROWS[:4], note=[1] * 4)
    parquet(folder / "b.parquet", [(p, t, int(u), r) for p, t, u, r in ROWS[4:]], note=["x"] * 5)


def originals_without_a_rid(folder):
    parquet(folder / "a.parquet", [r[:3] for r in ROWS if not r[3]], HEADER[:3], text=["hi!"] * 3)
    parquet(folder / "b.parquet", [row for row in ROWS if row[3]])


def in_a_zip(folder):
    with zipfile.ZipFile(folder / "all.zip", "w") as archive:
        for name, rows in (("ann.csv", ROWS[:4]), ("_Zed_.csv", ROWS[4:])):
            archive.write(write(folder / ".part", rows), name)
        archive.writestr("__MACOSX/._ann.csv", "\0\5\26\7")


READ = {
    "a user as a float": floats_in_one_file,
    "Hive": lambda at: write(at / "0_0", [(*r[:3], r[3] or "\\N") for r in ROWS], (), "\x01"),
    "JavaScript": lambda at: write(at / "a", [(p, javascript(t), u, r) for p, t, u, r in ROWS]),
    "MongoDB": lambda at: write(at / "a", [(f"f{r[1]}", *r) for r in ROWS], ["_id", *HEADER]),
    "drifting types": drifting_types,
    "a time of day": lambda at: parquet(at / "a.parquet", ROWS, clock=[datetime.time(9)] * 9),
    "originals without a rid": originals_without_a_rid,
    "_Zed_ in a zip": in_a_zip,
}


@pytest.mark.parametrize("name", READ)
def test_read_as_the_clean_file(spark, tmp_path, name):
    READ[name](tmp_path)
    assert rows_in(spark, tmp_path) == ROWS


@pytest.mark.parametrize("save", [parquet, json_lines])
@pytest.mark.system
def test_a_day_with_a_renamed_column_is_not_lost(spark, tmp_path, save):
    for day, rid in enumerate(["retweet_id", "amplifies", "retweet_id"]):
        save(tmp_path / f"day{day}", ROWS[3 * day : 3 * day + 3], [*HEADER[:3], rid])
    assert re.search("day1 lacks the column 'retweet_id'.*'amplifies'", refusal(spark, tmp_path))
    cure = "SELECT id, time, user_id, coalesce(retweet_id, amplifies) AS rid FROM input"
    assert rows_in(spark, tmp_path, sql=cure) == ROWS


@pytest.mark.connect
def test_a_file_of_data_is_not_skipped_as_hidden(spark, tmp_path):
    write(tmp_path / "day" / "ann.csv")
    (tmp_path / "day" / "_SUCCESS").touch()
    assert rows_in(spark, tmp_path) == ROWS
    write(tmp_path / "day" / "_Zed_.csv")
    for path in ("", "day", "day/*.csv", "*/*"):
        assert "starts with _" in refusal(spark, tmp_path / path)
    assert rows_in(spark, tmp_path / "day" / "a*.csv") == ROWS


def test_a_second_sheet_without_a_header(spark, tmp_path):
    book = openpyxl.Workbook()
    for sheet, rows in ((book.active, [HEADER, *ROWS[:4]]), (book.create_sheet("more"), ROWS[4:])):
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert "'more' of t.xlsx has rows like" in refusal(spark, tmp_path / "t.xlsx")


def test_a_deleted_account_is_no_user(spark, tmp_path):
    path = write(tmp_path / "t", [(p, t, u.replace("103", "[deleted]"), r) for p, t, u, r in ROWS])
    assert "missing_uid" in refusal(spark, path)
    found = read_rows(spark, str(path), ReadOptions(max_malformed=0.4), Workspace())
    assert found.counts.malformed == {"missing_uid": 3}


def test_an_object_is_no_user(spark, tmp_path):
    rows = [(p, t, f"{{'id': {u}, 'posts': {p}}}", r) for p, t, u, r in ROWS]
    assert "whole objects" in refusal(spark, write(tmp_path / "t", rows, separator="\t"))


@pytest.mark.system
@pytest.mark.parametrize(
    ("spelled", "cause"),
    [
        (lambda row: row[2].replace("103", "NA"), "'NA' is in 3 of the episodes"),
        (lambda row: ("U" if row[0] < "7010" else "u") + row[2], "3 user names differ only"),
    ],
)
def test_doubtful_users_need_the_users_word(spark, tmp_path, spelled, cause):
    path = write(tmp_path / "t", [(*row[:2], spelled(row), row[3]) for row in ROWS])
    assert re.search(f"{cause}.*--exact-ids", refusal(spark, path))
    assert reposts(spark, path, exact_ids=True) == 6


@pytest.mark.system
@pytest.mark.parametrize("kinds", [("1", "6", "7"), ("post", "repost", "heart")])
def test_a_like_by_an_unknown_name_is_no_repost(spark, tmp_path, kinds):
    rows = [(*row, kinds[bool(row[3])]) for row in ROWS] + [("8", T + 9, "104", "7000", kinds[2])]
    path = write(tmp_path / "t", rows, [*HEADER, "kind"])
    assert reposts(spark, path, columns=offered(refusal(spark, path))[0][1]) == 6


@pytest.mark.system
def test_replies_alone_are_reposts_only_by_choice(spark, tmp_path):
    rows = [(*row, "reply" if row[3] else "post") for row in ROWS]
    path = write(tmp_path / "t", rows, ["id", "time", "user_id", "parent_id", "type"])
    with pytest.raises(cem_spark.InputError, match="replies, quotes or likes") as error:
        cem_spark.infer(path)
    assert reposts(spark, path, columns=offered(str(error.value))[0][1]) == 6


@pytest.mark.system
def test_times_that_cannot_be_right(spark, tmp_path):
    path = write(tmp_path / "t", [(p, t if r else T + 10**6, u, r) for p, t, u, r in ROWS])
    assert "6 of the 6 reposts are dated before their originals" in refusal(spark, path)
    cure = "SELECT id, if(retweet_id IS NULL, -1, time) AS t, user_id, retweet_id FROM input"
    assert reposts(spark, path, sql=cure) == 6
    assert "a time before 1990" in refusal(spark, write(path), since="2025")


def long_id(short):
    return short and str(1_750_000_000_000_000_007 + 4_194_304_001 * int(short))


@pytest.mark.system
@pytest.mark.parametrize(
    ("damaged", "cause", "allowed"),
    [
        (lambda r: str(int(float(r))) if r == long_id("7010") else r, "by rounding", 0.34),
        (lambda r: r[:15] + "0000" if r == long_id("7010") else r, "by rounding", 0.34),
        (lambda r: r if r == long_id("7010") else r[::-1], "matches no pid", 0.67),
        (lambda r: r[::-1] if r == long_id("7010") else r, None, None),  # a gap in the collection
    ],
)
def test_a_heavy_loss_is_refused_on_a_fault_or_past_a_half(
    spark, tmp_path, damaged, cause, allowed
):
    rows = [(long_id(p), t, u, r and damaged(long_id(r))) for p, t, u, r in ROWS]
    trace = cem_spark.read_trace(spark, write(tmp_path / "t", rows))
    if cause:
        with pytest.raises(cem_spark.InputError, match=f"{cause}.*--max-dropped {allowed}"):
            cem_spark.infer(trace, method="star")
    result = cem_spark.infer(trace, method="star", max_dropped=allowed or 0.1)
    assert "are lost" in result.summary["warnings"][0]


@pytest.mark.system
def test_advice_that_could_not_be_tried_proves_no_fault(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "ROWS", 2)
    rows = sorted((row for row in ROWS if row[0] != "7010"), key=lambda row: bool(row[3]))
    assert cem_spark.infer(write(tmp_path / "t", rows), method="star").summary["reposts"] == 4
