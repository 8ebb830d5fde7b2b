"""On a first run, compile the fit's kernels while Spark starts and reads, in time for its workers.

Each part is a process, since Numba compiles one kernel at a time.
"""

import atexit
import os
import subprocess
import sys
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import pyarrow as pa

from cem_spark.compiling import is_cached
from cem_spark.constraints.pruning import prune
from cem_spark.trace.shard import Reposts, Shard

PARTS = {"cem": ("pruning", "solving"), "timed": ("solving",)}


def begin(method: str) -> list[subprocess.Popen[bytes]]:
    """Whatever goes wrong in a part, the worker that needs the kernel will report it."""
    from cem_spark.em.pricing import screen

    started = []
    for part in PARTS.get(method, ()):
        compiled: Any = prune if part == "pruning" else screen
        if not is_cached(compiled):
            with suppress(OSError):  # usually another executor or daemon is at it
                started.append(_start_alone(part, compiled.stats.cache_path))
                atexit.register(started[-1].kill)
    return started


def _start_alone(part: str, cache: str) -> subprocess.Popen[bytes]:
    """The part inherits a lock on its cache folder, which therefore ends when it does."""
    command, quiet, held = [sys.executable, "-m", __name__, part], subprocess.DEVNULL, []
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            held.append(folder := os.open(cache, os.O_RDONLY))
            stack.callback(os.close, folder)
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, pass_fds=held)


def rehearse(part: str) -> None:
    """Only the types of these values matter."""
    one = np.zeros(1, np.int64)
    reposts = Reposts(*[one] * len(Reposts._fields))
    shard = Shard(pa.table({"user": one}), one.astype(np.int32), one, reposts)
    if part == "pruning":
        prune(shard.member, reposts, shard.bounds, 1)
        return
    from cem_spark.em.repair import repair
    from cem_spark.em.sigma import solve_blocks
    from cem_spark.trace.links import find_links

    triangle = {"m": [[2, 2, 2]], "constraints": [[[0, 1], [1, 2], [0, 2]]]}
    solve_blocks(solve_blocks(pa.table({"follower": [""], "block": one, **triangle}), None), None)
    repair(1, find_links(shard, one, one), one > 0, np.ones(1), one, np.ones(1))


if __name__ == "__main__":
    rehearse(sys.argv[1])
