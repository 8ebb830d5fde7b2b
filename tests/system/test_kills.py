"""The driver and all its children die by SIGKILL, and the same command is run again."""

import json
import os
import signal

import pytest
from helpers import stored
from processes import (
    cem_spark_command,
    environment,
    events,
    finish,
    kill_tree,
    started,
    wait_for_event,
    wait_until,
)

pytestmark = pytest.mark.system


def test_killed_in_preparation_in_the_em_and_in_the_write(job, tmp_path):
    out, log = tmp_path / "out", tmp_path / "log"
    command = cem_spark_command("infer", job.trace, "--out", out, "--checkpoint-seconds", "0")
    # One core, in another zone and locale, against the fixture's two.
    command += ["--cores", "1"]
    foreign = environment(TZ="Pacific/Auckland", LC_ALL="C")
    moments = [
        {"event": "stage", "stage": "clean"},
        {"event": "checkpoint", "after": 2},
        {"event": "stage", "stage": "write"},
    ]
    resumed = []
    for moment in moments:
        with started(command, log, env=foreign) as run:
            wait_for_event(run, log, **moment)
            if moment.get("stage") == "write":
                wait_until((out / "_cem_spark" / "new" / "edges" / "_SUCCESS").exists, "edges")
            kill_tree(run)
        assert not (out / "summary.json").exists()
        resumed.append([event["after"] for event in events(log) if event["event"] == "resume"])
    with started(command, log, env=foreign) as run:
        finish(run, log)
    assert resumed[:2] == [[], []]
    assert resumed[2][0] >= 2
    assert not [event for event in events(log) if event["event"] == "pass"]
    assert stored(out) == job.edges
    assert sorted(path.name for path in out.iterdir()) == ["edges", "pairs", "summary.json"]
    assert json.loads((out / "summary.json").read_text())["shards"] == 1


def test_a_stop_signal_to_the_whole_group_ends_the_run_in_good_order(job, tmp_path):
    log, status = tmp_path / "log", tmp_path / "status.json"
    command = cem_spark_command("infer", job.trace, "--out", tmp_path / "out", "--status", status)
    with started(command, log, env=environment(), start_new_session=True) as run:
        wait_for_event(run, log, event="stage", stage="blocks")
        os.killpg(run.pid, signal.SIGTERM)
        assert run.wait(120) == 130, log.read_text()[-3000:]
    assert "Traceback" not in log.read_text()
    assert json.loads(status.read_text())["exit_code"] == 130
