"""Who can read what a run writes, and the secrets that it must not write."""

import os
import stat

import pytest
import reference
from helpers import ROOT, write_csv

import cem_spark
from cem_spark.progress import log
from cem_spark.redaction import redacted
from cem_spark.runs import infer

RESULT = ROOT / "tests" / "fixtures" / "result_v1"


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.system
@pytest.mark.connect
def test_a_result_follows_the_umask_and_keeps_its_modes_when_replaced(cli, tmp_path):
    out = tmp_path / "out"
    command = "infer", write_csv(tmp_path / "t.csv", reference.PAPER), "--out", out, "--overwrite"
    usual = os.umask(0o027)
    try:
        assert cli(*command, "--method", "star", "--status", out / "status.json").code == 0
    finally:
        os.umask(usual)
    written = [out, *out.rglob("*")]
    assert {(path.is_dir(), mode(path)) for path in written} == {(True, 0o750), (False, 0o640)}
    assert cli(*command, "--method", "star").code == 0
    assert (mode(out / "edges"), mode(out / "summary.json")) == (0o750, 0o640)


@pytest.mark.connect
def test_an_export_keeps_the_mode_of_the_file_that_it_replaces(cli, tmp_path):
    (tmp_path / "g.csv").touch(0o600)
    assert cli("export", RESULT, "--out", tmp_path / "g.csv", "--overwrite").code == 0
    assert ("Frosso" in (tmp_path / "g.csv").read_text(), mode(tmp_path / "g.csv")) == (True, 0o600)


def test_the_embedded_sparks_temporary_files_are_private(spark):
    manager = spark.sparkContext._jsc.sc().env().blockManager().diskBlockManager()
    (folder,) = manager.localDirsString()
    assert stat.S_IMODE(os.stat(os.path.dirname(folder)).st_mode) == 0o700


@pytest.mark.parametrize(
    "arguments",
    [
        ["s3a://key:hunter2/x@bucket/posts"],
        ["https://hunter2@host/posts.csv"],
        ["t.csv", "--exclude-users", "abfss://box@account/list.csv?sv=1&sig=hunter2"],
        ["t.csv", "--cnf", "spark.hadoop.fs.s3a.secret.key=hunter2"],
        ["t.csv", "--conf", "spark.ssl.keyPassword=hunter2"],
        ["t.csv", "--conf=spark.sql.catalog.db.url=jdbc:x://host/db?password=hunter2"],
        ["t.csv", "--remote", "sc://127.0.0.1:1/;token=hunter2"],
    ],
)
def test_no_secret_reaches_the_log_or_the_status(cli, spark, tmp_path, monkeypatch, arguments):
    real = infer.infer

    def quoting_its_settings(run, given):
        if arguments[1:2] and arguments[1].startswith(("--conf", "--remote")):
            log.warning("Cannot sign in with hunter2")
            raise RuntimeError("'hunter2' was denied")
        return real(run, given)

    monkeypatch.setattr(infer, "infer", quoting_its_settings)
    status = tmp_path / "status.json"
    done = cli("infer", *arguments, "--out", tmp_path / "out", "--status", status)
    assert "***" in done.error
    assert "hunter2" not in done.out + done.err + status.read_text()


def test_the_api_hides_them_too_and_leaves_addresses_alone(spark):
    with pytest.raises(cem_spark.InputError, match=r"key:\*\*\*@bucket.* holds a password"):
        cem_spark.read_trace(spark, "s3a://key:hunter2@bucket/posts")
    plain = (
        "hdfs://host:8020/lists/ann@example.org, https://host:3000/@ann and abfss://box@account/x"
    )
    assert redacted(plain) == plain
