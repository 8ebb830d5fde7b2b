"""A first run's kernels are compiled ahead of its workers."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

BEGIN = """
from cem_spark import rehearsal
print([process.wait() for process in rehearsal.begin("cem")])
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


@pytest.mark.system
def test_a_rehearsal_compiles_what_a_fit_calls_and_is_not_repeated(tmp_path):
    def said(code):
        env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-c", code]
        return subprocess.check_output(command, env=env, cwd=Path(__file__).parent, text=True)

    assert said(BEGIN) == "[0, 0]\n"
    assert said(FIT) == "{(1, 0)}\n"
    assert said(BEGIN) == "[]\n"
