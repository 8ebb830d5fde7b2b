"""A first run's kernels are compiled ahead of its workers."""

import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from cem_spark.spark import daemon

BEGIN = """
from cem_spark import rehearsal
print([process.wait() for process in rehearsal.begin("cem")])
"""
OVERLAP = """
from cem_spark import rehearsal
first, meanwhile = rehearsal.begin("cem"), rehearsal.begin("cem")
for process in first:
    process.kill()
    process.wait()
print(len(first), len(meanwhile), len(rehearsal.begin("cem")))
"""
FIT = """
import reference
from helpers import local_shards, output
from cem_spark.constraints import blocks, pruning
from cem_spark.em import pricing, sigma
from cem_spark.trace.shard import View

(shard,) = local_shards(reference.random_rows(1, users=30, posts=80, longest=14), View(thin=True))
sigma.solve_blocks(output(blocks.count_and_prune(shard), "constraints"), None)
kernels = pruning.prune, pricing.screen, pricing.first_columns, pricing.entering, pricing.rows_of
print({(len(kernel.stats.cache_hits), len(kernel.stats.cache_misses)) for kernel in kernels})
"""


pytestmark = pytest.mark.system


@pytest.fixture(autouse=True)
def nothing_compiled(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv(daemon.EMBEDDED, raising=False)


def said(code):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=Path(__file__).parent, text=True)


def test_a_new_executor_compiles_what_a_fit_calls_and_only_once():
    command, pipe = [sys.executable, "-m", daemon.__name__, "pyspark.worker"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe) as process:
        process.stdout.read(4)  # its port
        ended, running = psutil.wait_procs(psutil.Process(process.pid).children(), 120)
    assert (len(ended), running) == (2, [])
    assert said(FIT) == "{(1, 0)}\n"
    assert said(BEGIN) == "[]\n"


def test_a_part_runs_once_at_a_time_and_again_if_it_was_killed():
    assert said(OVERLAP) == "2 0 2\n"
