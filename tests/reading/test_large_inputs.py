"""Inputs are streamed in bounded batches, looked at in one job, and spread over the cores."""

import gzip
import json
import lzma
import random
import zipfile

import pyarrow as pa
import pyspark
import pytest
import reference
from helpers import frame, write_csv

import cem_spark
from cem_spark.reading import archives, raw_files, sources, spreading
from cem_spark.spark import frames
from cem_spark.spark.capacity import Capacity

ROWS = reference.random_rows(5, users=30, posts=60, longest=10)


@pytest.fixture
def as_if_remote(monkeypatch):
    monkeypatch.setattr(raw_files, "is_local", lambda uri: False)


def fingerprint(spark, data):
    trace = cem_spark.read_trace(spark, str(data)).prepared
    return trace.identity["trace_fingerprint"], trace.counts.dropped


@pytest.mark.connect
def test_a_remote_file_arrives_in_pieces_and_byte_for_byte(spark, tmp_path, as_if_remote):
    noise = random.Random(0).randbytes(300_000)
    files = {
        "a%20#?.zst": noise,
        "b.ZST": noise + b"\n",
        "c d%.xz": b"\n\r\n\r\n\n",
        "e.zip": b"\0",
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    pieces = raw_files.read_raw(spark, [f"file:{tmp_path}/{name}" for name in files])

    def joined(batches):
        for file in raw_files.raw_files(batches):
            yield pa.table({"name": [file.path.split("/")[-1]], "data": [file.stream.read()]})

    schema = pa.schema([("name", pa.string()), ("data", pa.binary())])
    assert dict(frames.map_arrow(pieces, joined, schema).collect()) == files
    assert pieces.selectExpr("max(length(piece))").first()[0] < 10_000


def test_a_local_archive_may_have_any_name(spark, tmp_path):
    file = tmp_path / "a%20b #?.csv.xz"
    file.write_bytes(lzma.compress(b"pid"))
    (member,) = archives.members(spark, [f"file:{file}"], 3)[f"file:{file}"]
    assert member.first == b"pid"


@pytest.mark.system
def test_remote_archives_are_looked_at_in_one_job(spark, tmp_path, as_if_remote):
    folder = tmp_path / "in"
    folder.mkdir()
    for part in range(6):
        write_csv(tmp_path / "part.csv", ROWS[part::6])
        data, name = (tmp_path / "part.csv").read_bytes(), f"{folder}/{part}.csv"
        if part == 0:
            with zipfile.ZipFile(name + ".zip", "w") as archive:
                archive.writestr("part.csv", data)
        else:
            ending, codec = (".xz", lzma) if part == 1 else (".zst", archives.zstd)
            with codec.open(name + ending, "wb") as file:
                file.write(data)
    context = spark.sparkContext
    context.setJobGroup("sniffing", "")
    found = archives.members(spark, [f"file:{file}" for file in folder.iterdir()], 3)
    context._jsc.clearJobGroup()
    context._jsc.sc().listenerBus().waitUntilEmpty()
    assert len(context.statusTracker().getJobIdsForGroup("sniffing")) == 1
    assert [member.first for (member,) in found.values()] == [b"pid"] * 6
    assert fingerprint(spark, folder) == fingerprint(spark, write_csv(tmp_path / "all.csv", ROWS))


@pytest.mark.skipif(pyspark.__version__ < "4.1", reason="only Spark 4.1 bounds a batch in bytes")
def test_long_lines_come_in_batches_of_bounded_size(spark, tmp_path, monkeypatch):
    records = [dict(zip(("pid", "t", "uid", "rid"), row, strict=True)) for row in ROWS]
    lines = (json.dumps({**record, "text": "x" * 10_000}) + "\n" for record in records)
    (tmp_path / "t.jsonl").write_text("".join(lines))
    monkeypatch.setattr(sources, "TEXT_BATCH", "100000")
    parse = sources.parse_lines

    def checked(kind, name, roles, in_order, batches):
        batches = list(batches)
        if max(batch.nbytes for batch in batches) > 150_000:
            raise ValueError("a batch is too large")
        return parse(kind, name, roles, in_order, iter(batches))

    monkeypatch.setattr(sources, "parse_lines", checked)
    trace = cem_spark.read_trace(spark, str(tmp_path / "t.jsonl")).prepared
    assert trace.counts.rows == len(ROWS)


@pytest.mark.parametrize("name", ["t.csv.gz", "t.parquet"])
@pytest.mark.system
def test_a_file_that_one_task_must_read_is_parsed_by_many(spark, tmp_path, monkeypatch, name):
    plain, file = write_csv(tmp_path / "t.csv", ROWS), tmp_path / name
    if name.endswith(".gz"):
        file.write_bytes(gzip.compress((tmp_path / "t.csv").read_bytes()))
    else:
        frame(spark, ROWS).toPandas().to_parquet(file)
    expected, tasks = fingerprint(spark, plain), []

    def spread(rows, uris):
        tasks.append((found := spreading.spread(rows, uris)).rdd.getNumPartitions())
        return found

    monkeypatch.setattr(sources, "spread", spread)
    monkeypatch.setattr(spreading, "capacity", lambda spark: Capacity(5, bounded=True))
    monkeypatch.setattr(spreading, "LEAST_BYTES_PER_TASK", 10)
    assert (fingerprint(spark, file), tasks) == (expected, [5])
