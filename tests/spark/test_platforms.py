"""Clusters, stores and machines that differ from the one that the tests run on."""

import json
import os
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest
import reference
from helpers import ROOT, write_csv
from pyarrow import fs
from pyspark.errors import AnalysisException

import cem_spark
from cem_spark.cli.parsing import parse
from cem_spark.errors import worker_errors
from cem_spark.reading.lakehouse import coordinates
from cem_spark.shards import plan
from cem_spark.spark import java, remote
from cem_spark.spark.capacity import capacity

ELASTIC = {"master": "yarn", "dynamicAllocation.enabled": "true", "executor.cores": "4"}


def cluster(registered, settings):
    conf = {f"spark.{key}": value for key, value in settings.items()}
    return SimpleNamespace(conf=conf, sparkContext=SimpleNamespace(defaultParallelism=registered))


@pytest.mark.parametrize(
    ("settings", "cores", "limit"),
    [
        ({**ELASTIC, "dynamicAllocation.maxExecutors": "10"}, 40, 1e11),
        (ELASTIC, 64, 1.6e11),
        ({**ELASTIC, "executor.instances": "128"}, 512, 1.6e11),
        ({"master": "k8s://x", "executor.instances": "8"}, 8, 2e10),
        ({"master": "spark://x", "cores.max": "20"}, 20, 5e10),
        ({**ELASTIC, "default.parallelism": "12"}, 12, 3e10),
    ],
)
def test_the_plan_ignores_the_executors_of_the_moment(settings, cores, limit):
    for registered in (2, 400):
        found = capacity(cluster(registered, settings))
        assert (found.cores, plan.work_limit(found, 10**6)) == (cores, limit)


def test_settings_that_may_not_be_read_leave_the_limit_steady():
    def refuse(*arguments):
        raise AnalysisException("[CONFIG_NOT_AVAILABLE]")

    limits = set()
    for registered in (2, 400):
        spark = cluster(registered, {})
        spark.conf = SimpleNamespace(get=refuse)
        limits.add(plan.work_limit(capacity(spark), 10**6))
    assert len(limits) == 1


@pytest.mark.parametrize(
    ("uri", "root", "inner"),
    [
        ("abfss://lake@account.dfs.core.windows.net/a/out", "lake", "lake/a/out/x"),
        ("s3a://bucket/out", "bucket", "bucket/out/x"),
        ("hdfs://host:8020/out", "", "/out/x"),
    ],
)
def test_a_connect_client_spells_a_path_as_pyarrow_does(monkeypatch, uri, root, inner):
    asked = []
    workspace = SimpleNamespace(get_file_info=lambda path: asked.append(path) or fs.FileInfo(path))
    monkeypatch.setattr(fs, "FileSystem", SimpleNamespace(from_uri=lambda uri: (workspace, root)))
    place = remote.ClientPath(None, uri) / "x"
    place.exists()
    assert (place.uri, asked) == (f"{uri}/x", [inner])


def test_a_connect_client_neither_makes_folders_nor_moves_on_an_object_store(monkeypatch, tmp_path):
    """Rights to one prefix forbid the first, and Azure's flat namespace the second."""
    local = fs.LocalFileSystem()
    allowed = "get_file_info open_output_stream open_input_file copy_file delete_file delete_dir"
    store = SimpleNamespace(**{name: getattr(local, name) for name in allowed.split()})
    monkeypatch.setattr(fs, "FileSystem", SimpleNamespace(from_uri=lambda uri: (store, "")))
    root = remote.ClientPath(None, f"abfss://lake@account{tmp_path}")
    for prefix in ("new", "edges"):
        (tmp_path / prefix).mkdir()
    (root / "new" / "part").write_text("rows")
    (root / "new").move_to(root / "edges")
    assert (root.names(), (root / "edges" / "part").read_text()) == (["edges"], "rows")


def test_a_spark_home_of_another_version_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("SPARK_HOME", str(tmp_path))
    with pytest.raises(cem_spark.InputError, match="there is no Spark"):
        java.require_fitting_home()
    for name in ("bin/spark-submit", "jars/spark-core_2.12-3.3.4-amzn-1.jar"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).touch()
    with pytest.raises(cem_spark.InputError, match="has Spark 3.3.4, .* Unset SPARK_HOME"):
        java.require_fitting_home()


def test_the_shipped_files_name_this_version_and_flags_that_exist():
    files = [*ROOT.glob("conf/*"), *ROOT.glob("docs/*.md"), ROOT / "README.md"]
    text = "".join(file.read_text("utf-8") for file in files if file.is_file())
    assert set(re.findall(r"cem_spark-([\d.]+)-", text)) == {cem_spark.__version__}
    (task,) = json.loads((ROOT / "conf" / "databricks.json").read_text())["tasks"]
    options = parse(task["python_wheel_task"]["parameters"]).options
    assert options.out == f"{options.previous}/night={options.until}"
    assert re.findall("^USER (.*)", (ROOT / "conf" / "Dockerfile").read_text(), re.M)[-1] == "185"


def test_spark_gets_an_absolute_path_as_it_was_typed():
    assert remote.ClientPath(None, "/Volumes/main/out").uri == "/Volumes/main/out"
    assert remote.ClientPath(None, "file:/mnt/out").uri == "file:/mnt/out"
    assert remote.ClientPath(None, "out").uri == f"file:{os.getcwd()}/out"


def test_a_windows_path_points_to_wsl(cli, tmp_path):
    assert r"C:\data\posts.csv is a Windows path" in cli("inspect", r"C:\data\posts.csv").error
    trace = write_csv(tmp_path / "t.csv", reference.PAPER)
    assert "inside WSL" in cli("infer", trace, "--out", "D:/out").error


def test_only_jars_that_exist_are_advised():
    assert coordinates("4.2.0") == ("io.delta:delta-spark_4.2_2.13:4.4.0", None)
    assert coordinates("9.0.0") == (None, None)


def fake_java(home, version):
    (home / "bin").mkdir(parents=True)
    (home / "bin" / "java").write_text(f"#!/bin/sh\necho 'openjdk version \"{version}\" x' >&2\n")
    (home / "bin" / "java").chmod(0o755)
    return {**os.environ, "JAVA_HOME": str(home)}


@pytest.mark.parametrize(("version", "major"), [("25.0.1", 25), ("1.8.0_402", 8)])
@pytest.mark.system
def test_a_java_that_spark_cannot_use_is_named_and_make_finds_another(tmp_path, version, major):
    if major > 22 and java._has_new_hadoop():
        pytest.skip("this Spark runs on any new Java")
    variables = fake_java(tmp_path, version)
    command = [sys.executable, "-m", "cem_spark", "inspect", "t.csv"]
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert done.returncode == 2
    assert f"needs Java 17 or 21, and JAVA_HOME has Java {major}." in done.stderr
    script = ["sh", ROOT / "scripts" / "ensure_java.sh", "--home"]
    assert subprocess.check_output(script, env=variables, text=True).strip() != str(tmp_path)


def test_a_new_java_under_spark_submit_is_not_taken_for_a_storage_fault():
    with pytest.raises(cem_spark.InputError, match="Java 17 or 21"), worker_errors():
        raise OSError("java.lang.UnsupportedOperationException: getSubject is not supported")
