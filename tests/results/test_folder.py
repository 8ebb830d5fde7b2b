"""The output folder under failures at every step. Real kills are in tests/system."""

import json
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from processes import wait_until

import cem_spark
from cem_spark.errors import BusyError, InputError
from cem_spark.results import lease as leases
from cem_spark.results.folder import open_folder
from cem_spark.spark.hadoop import HadoopPath
from cem_spark.spark.remote import ClientPath

FILES = ("edges/part-0-a.parquet", "edges/part-1-a.parquet", "pairs/part-0-a.parquet")
WHOLE_OR_ABSENT = (["old"] * 2, ["new"] * 2, [])


class Killed(BaseException):
    pass


def opened(spark, path, overwrite=False, request="same", lease=60, kind=HadoopPath):
    return open_folder(kind(spark, str(path)), "infer", request, overwrite, lease)


def run(spark, path, content, **how):
    with opened(spark, path, **how) as folder:
        if folder.finished(content) is None:
            for name in FILES:
                (folder.new / name).write_text(content)
            folder.publish({"identity": content, "tables": ["edges", "pairs"]})


def content_of(path):
    """What a reader would get: None without a summary, else the one content of every file."""
    if not (path / "summary.json").exists():
        return None
    expected = json.loads((path / "summary.json").read_text())["identity"]
    assert {(path / name).read_text() for name in FILES} == {expected}
    return expected


class ObjectStore(HadoopPath):
    has_folders = False


@pytest.mark.parametrize("kind", [HadoopPath, ClientPath, ObjectStore])
@pytest.mark.system
def test_a_stop_at_any_step_leaves_one_whole_result_and_a_retry_finishes(
    spark, tmp_path, monkeypatch, kind
):
    """Stops the run before its n-th change to the file system, for every n."""
    budget = [None]

    def counted(method):
        def call(location, *arguments):
            if budget[0] is not None and "claims" not in location.uri:
                budget[0] -= 1
                if budget[0] < 0:
                    raise Killed
            return method(location, *arguments)

        return call

    for name in ("delete", "write_text", "rename"):
        monkeypatch.setattr(kind, name, counted(getattr(kind, name)))
    seen = set()
    for steps in range(100):
        path = tmp_path / str(steps)
        run(spark, path, "old", kind=kind)
        budget[0] = steps
        try:
            run(spark, path, "new", overwrite=True, kind=kind)
            break
        except Killed:
            seen.add(content_of(path))
            if kind is not ObjectStore:
                assert [file.read_text() for file in path.glob("edges/*")] in WHOLE_OR_ABSENT
        finally:
            budget[0] = None
        if content_of(path) is None:  # then the new one must be whole, with no input needed
            with opened(spark, path, kind=kind) as folder:
                assert folder.finished("new")
        else:
            run(spark, path, "new", overwrite=True)
        assert content_of(path) == "new"
        assert sorted(p.name for p in path.iterdir()) == ["edges", "pairs", "summary.json"]
    assert seen == {"old", None, "new"}


@pytest.mark.parametrize("kind", [HadoopPath, ClientPath])
def test_a_reader_in_a_loop_gets_a_whole_graph_or_an_error(spark, tmp_path, kind):
    def publish(night):
        with opened(spark, tmp_path, overwrite=True, kind=kind) as folder:
            edges = Path(str(folder.new), "edges")
            edges.mkdir(parents=True)
            for part in range(20):
                pq.write_table(pa.table({"src": [night]}), edges / f"part-{part}-{night}.parquet")
            folder.publish({"tables": ["edges"]})

    def read():
        while not done.is_set():
            with suppress(OSError, KeyError):
                seen.add(tuple(pq.read_table(tmp_path / "edges")["src"].to_pylist()))

    seen, done, reader = set(), threading.Event(), threading.Thread(target=read)
    reader.start()
    try:
        for night in range(5):
            publish(night)
            wait_until(lambda whole=(night,) * 20: whole in seen, "the reader", seconds=60)
    finally:
        done.set()
        reader.join()
    assert seen == {(night,) * 20 for night in range(5)}


def test_results_and_foreign_files_are_safe(spark, tmp_path):
    run(spark, tmp_path / "ours", "old")
    (tmp_path / "ours" / "trace.csv").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        run(spark, tmp_path / "ours", "new")
    assert content_of(tmp_path / "ours") == "old"
    run(spark, tmp_path / "ours", "new", overwrite=True)
    assert (tmp_path / "ours" / "trace.csv").read_text() == "mine"

    for name, text in (("edges", "theirs"), ("summary.json", '{"format_version": 1}')):
        foreign = tmp_path / name
        foreign.mkdir()
        (foreign / name).write_text(text)
        with pytest.raises(InputError, match="left alone"):
            run(spark, foreign, "new", overwrite=True)
        assert [(p.name, p.read_text()) for p in foreign.iterdir()] == [(name, text)]


def test_a_live_run_keeps_others_out(spark, tmp_path):
    with opened(spark, tmp_path) as folder:
        with pytest.raises(BusyError, match="in use"):
            run(spark, tmp_path, "second")
        folder.publish({"first": True})
    assert json.loads((tmp_path / "summary.json").read_text())["first"]


def planted_claim(path, **fields):
    file = Path(path, "_cem_spark", "claims", "other.json")
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(json.dumps(fields))
    return file


def test_the_claim_of_a_dead_process_blocks_nothing(spark, tmp_path):
    with subprocess.Popen([sys.executable, "-c", "pass"]) as child:
        started = psutil.Process(child.pid).create_time()
    planted_claim(tmp_path, machine=leases._machine(), pid=child.pid, started=started, lease=1e6)
    run(spark, tmp_path, "retry")
    assert content_of(tmp_path) == "retry"


def test_a_claim_from_elsewhere_lives_as_long_as_it_beats(spark, tmp_path):
    stop = threading.Event()

    def beat():
        for count in range(1000):
            planted_claim(tmp_path, machine="far", lease=30, beat=count)
            if stop.wait(0.05):
                return

    planted_claim(tmp_path, machine="far", lease=30)
    heart = threading.Thread(target=beat)
    heart.start()
    try:
        with pytest.raises(BusyError):
            run(spark, tmp_path, "second", lease=1)
    finally:
        stop.set()
        heart.join()
    planted_claim(tmp_path, machine="far", lease=0.5)
    run(spark, tmp_path, "retry", lease=1)
    assert content_of(tmp_path) == "retry"


def test_a_run_that_was_taken_for_dead_publishes_nothing(spark, tmp_path):
    with pytest.raises(BusyError, match="took over"), opened(spark, tmp_path) as folder:
        for file in (tmp_path / "_cem_spark" / "claims").iterdir():
            file.unlink()
        folder.publish({})
    assert content_of(tmp_path) is None


def test_a_tables_files_are_moved_side_by_side(spark, tmp_path, monkeypatch):
    """On an object store each move is a copy."""
    (tmp_path / "new").mkdir()
    for name in "abcd":
        (tmp_path / "new" / name).write_text(name)
    all_under_way, rename = threading.Barrier(4, timeout=60), HadoopPath.rename

    def together(file, target):
        all_under_way.wait()
        rename(file, target)

    monkeypatch.setattr(HadoopPath, "rename", together)
    monkeypatch.setattr(HadoopPath, "has_folders", False)
    root = HadoopPath(spark, str(tmp_path))
    (root / "new").move_to(root / "edges")
    assert sorted(file.read_text() for file in tmp_path.glob("*/*")) == list("abcd")
    assert root.names() == ["edges"]


def test_rows_that_executors_wrote_out_of_the_drivers_sight_are_an_error(
    spark, tmp_path, monkeypatch
):
    read = HadoopPath.read_frame

    def without_one_part(place, schema):
        next(tmp_path.rglob("part-*")).unlink()
        return read(place, schema)

    monkeypatch.setattr(HadoopPath, "may_be_unshared", True)
    place, rows = HadoopPath(spark, str(tmp_path / "rows")), spark.range(10, numPartitions=2)
    place.write_frame(rows)
    monkeypatch.setattr(HadoopPath, "read_frame", without_one_part)
    with pytest.raises(cem_spark.InputError, match="some executors do not see"):
        place.write_frame(rows)
