"""Which rows a run with --lookback reads, whatever the spelling of their times."""

from datetime import datetime, timedelta, timezone

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import write_csv

import cem_spark
from cem_spark.errors import InputError, StrictError
from cem_spark.reading.trace_reader import read_rows
from cem_spark.reading.window import Window, with_dated_since
from cem_spark.settings import ReadOptions
from cem_spark.spark.workspace import Workspace

FIRST, DAY = datetime(2025, 1, 1, tzinfo=timezone.utc), 86_400
WINDOW = {"since": "2025-01-11", "until": "2025-01-16", "lookback": "3d"}
DAYS, NEEDED = range(20), range(7, 15)
SPELLINGS = {
    "seconds": lambda t: int(t.timestamp()),
    "fractions": lambda t: t.timestamp() + 0.5,
    "milliseconds": lambda t: int(t.timestamp()) * 1000,
    "nanoseconds": lambda t: int(t.timestamp()) * 10**9,
    "timestamps": lambda t: t,
    "timestamps without a zone": lambda t: t.replace(tzinfo=None),
    "dates": lambda t: t.date(),
    "days as digits": lambda t: int(f"{t:%Y%m%d}"),
    "seconds as digits": lambda t: int(f"{t:%Y%m%d%H%M%S}"),
    "a spreadsheet's days": lambda t: t.timestamp() / DAY + 25_569,
}


def lake(folder, spelled, destroyed=(0, 19)):
    """A file a day, of which some can only be skipped."""
    for day in DAYS:
        file, t = folder / f"day=2025-01-{day + 1:02}" / "part-0.parquet", FIRST + timedelta(day)
        file.parent.mkdir()
        row = {"pid": str(day), "t": spelled(t), "uid": "a", "rid": ""}
        pq.write_table(pa.Table.from_pylist([row]), file)
        if day in destroyed:
            file.write_bytes(b"PAR1" + bytes(40) + file.read_bytes()[44:])
    return str(folder)


def days_read(spark, path, **more):
    found = read_rows(spark, path, ReadOptions(**WINDOW | more), Workspace())
    return sorted(int(row.pid) for row in found.rows.collect()), found.counts.rows


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_scan_skips_what_is_not_needed(spark, tmp_path, spelling):
    destroyed = () if "without a zone" in spelling else (0, 19)  # Spark ignores their statistics
    days, counted = days_read(spark, lake(tmp_path, SPELLINGS[spelling], destroyed))
    assert (days, counted <= len(NEEDED) + 2) == (list(NEEDED), True)


@pytest.mark.connect
def test_a_query_skips_folders_whose_times_are_text(spark, tmp_path):
    path = lake(tmp_path, lambda t: t.isoformat())
    sql = "SELECT * FROM input WHERE day BETWEEN date(:read_from) AND date(:read_until)"
    assert days_read(spark, path, sql=sql)[0] == list(NEEDED)
    with pytest.raises(cem_spark.CemSparkError):
        days_read(spark, path)


@pytest.mark.connect
def test_an_older_original_is_lost_in_every_format(spark, tmp_path):
    def at(day):
        return int(FIRST.timestamp()) + day * DAY

    rows = [("old", at(6), "a", None), ("near", at(8), "b", None), ("late", at(16), "c", "near")]
    rows += [("1", at(11), "c", "old"), ("2", at(12), "d", "near"), ("3", at(9), "e", "old")]
    text = write_csv(tmp_path / "t.csv", rows)
    pq.write_table(
        pa.table(list(zip(*rows, strict=True)), ["pid", "t", "uid", "rid"]), tmp_path / "t.parquet"
    )
    for path, read in (text, 6), (tmp_path / "t.parquet", 4):
        trace = cem_spark.read_trace(spark, path, **WINDOW)
        found = trace.statistics
        assert (found["rows"], found["reposts"], found["oldest_original_days"]) == (read, 1, 2)
        assert found["dropped"]["unknown_original"] == 1
        assert found["kept_rows"] + sum(found["dropped"].values()) == read
    assert "older than --lookback" in trace.prepared.cleaned.findings.lost.text
    with pytest.raises(StrictError, match="1 unknown_original"):
        cem_spark.infer(trace, strict=True)
    everything = cem_spark.read_trace(spark, text, since="5d", until=WINDOW["until"]).statistics
    assert (everything["reposts"], everything["oldest_original_days"]) == (2, 4)


@pytest.mark.parametrize("since", ["30d", "30 days", "720h", "30D", timedelta(30)])
def test_since_counts_back_from_until(since):
    dated = with_dated_since(ReadOptions(since=since, until="20250131"))
    assert dated.since == "2025-01-01T00:00:00Z"


@pytest.mark.parametrize("lookback", ["10", "10m", "-1d", ""])
def test_a_duration_needs_a_clear_unit(lookback):
    with pytest.raises(InputError, match="such as 10d"):
        Window.of(ReadOptions(since="2025-01-01", lookback=lookback))
