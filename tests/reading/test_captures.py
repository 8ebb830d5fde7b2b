"""Workbooks, browser captures, replayed streams and folder columns."""

import json
from datetime import datetime, timedelta

import openpyxl
import pytest

import cem_spark
from cem_spark.reading import workbooks

START = datetime(2024, 3, 1, 8)
POST = 1763470000000000001  # too long for a number in a spreadsheet
STORY = [("u", 0), ("v", 1), ("w", 2)]  # each user, and how many came before


def order(trace):
    return sorted((row.uid, row.before) for row in trace.episodes.collect())


def workbook(path, as_id=str):
    book = openpyxl.Workbook()
    book.active.append(["Collected in March"])
    sheet = book.create_sheet("Posts")
    sheet.append(["Our posts"])
    sheet.append(["id", "time", "user", "repost_id", "text"])
    for uid, n in reversed(STORY):
        rid = as_id(POST) if n else None
        sheet.append([as_id(POST + n), START + timedelta(minutes=n), uid, rid, 'a,\n"b"'])
    book.save(path)
    return path


@pytest.mark.connect
@pytest.mark.system
def test_a_workbook_is_read_from_the_sheet_that_has_the_columns(spark, tmp_path):
    trace = cem_spark.read_trace(spark, workbook(tmp_path / "posts.xlsx"))
    assert order(trace) == STORY
    assert {row.episode for row in trace.episodes.collect()} == {str(POST)}
    assert trace.statistics["rows"] == 3


def test_a_rounded_cut_or_huge_workbook_is_refused(spark, tmp_path, monkeypatch):
    with pytest.raises(cem_spark.InputError, match="last digits are lost"):
        cem_spark.read_trace(spark, workbook(tmp_path / "numbers.xlsx", int))
    whole = workbook(tmp_path / "posts.xlsx")
    (tmp_path / "cut.xlsx").write_bytes(whole.read_bytes()[:-200])
    with pytest.raises(cem_spark.InputError, match="damaged"):
        cem_spark.read_trace(spark, tmp_path / "cut.xlsx")
    monkeypatch.setattr(workbooks, "MAX_UNPACKED", 1000)
    with (
        pytest.raises(cem_spark.InputError, match="limit for a workbook"),
        whole.open("rb") as file,
    ):
        workbooks.sheets(file, whole.name)


def test_zeeschuimer_recovers_a_wrapped_original(spark, tmp_path):
    def tweet(uid, n, **more):
        when = f"Fri Mar 01 08:0{n}:00 +0000 2024"
        return {"legacy": {"id_str": str(POST + n), "created_at": when, "user_id_str": uid, **more}}

    original = {"result": {"__typename": "TweetWithVisibilityResults", "tweet": tweet("u", 0)}}
    captured = (
        {"source_platform": "twitter.com", "data": tweet(uid, n, retweeted_status_result=original)}
        for uid, n in STORY[1:]
    )
    (tmp_path / "t.ndjson").write_text("\n".join(map(json.dumps, captured)))
    assert order(cem_spark.read_trace(spark, tmp_path / "t.ndjson")) == STORY


def record_key(microseconds):
    bits = f"{microseconds << 10:065b}"
    digits = (int(bits[i : i + 5], 2) for i in range(0, 65, 5))
    return "".join("234567abcdefghijklmnopqrstuvwxyz"[digit] for digit in digits)


@pytest.mark.parametrize(
    ("delay", "expected", "replayed"),
    [(86_400, STORY, 3), (30, [("u", 0), ("v", 2), ("w", 1)], 0)],
    ids=["replayed", "live"],
)
@pytest.mark.system
def test_only_replayed_events_take_their_records_time(spark, tmp_path, delay, expected, replayed):
    start, events = 1_709_280_000 * 10**6, []
    for uid, n in STORY:
        kind = "app.bsky.feed.repost" if n else "app.bsky.feed.post"
        subject = {"uri": f"at://u/app.bsky.feed.post/{record_key(start)}"}
        commit = {"operation": "create", "collection": kind, "record": {"subject": subject}}
        commit["rkey"] = record_key(start + n * 10**6)
        seen = start + (delay + [0, 2, 1][n]) * 10**6
        events.append(json.dumps({"did": uid, "time_us": seen, "commit": commit}))
    (tmp_path / "t.jsonl").write_text("\n".join(events))
    trace = cem_spark.read_trace(spark, tmp_path / "t.jsonl")
    assert (order(trace), trace.statistics["replayed_rows"]) == (expected, replayed)


@pytest.mark.parametrize("ending", ["csv", "jsonl"])
@pytest.mark.system
def test_files_with_a_folder_column_are_read_like_any_other(spark, tmp_path, ending):
    for uid, n in (("007", 0), ("7", 1), ("a%2Fb", 2)):
        row = {"pid": f"p{n}", "t": 1709280000 + n, "rid": "p0" if n else ""}
        as_csv = "\ufeffAn export\n\npid;t;rid\n{pid};{t};{rid}\n".format_map(row)
        (tmp_path / f"uid={uid}").mkdir()
        text = as_csv if ending == "csv" else json.dumps(row)
        (tmp_path / f"uid={uid}" / f"part.{ending}").write_text(text, encoding="utf-8")
    assert order(cem_spark.read_trace(spark, tmp_path)) == [("007", 0), ("7", 1), ("a/b", 2)]
