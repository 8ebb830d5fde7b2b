"""On a first run, compile the fit's kernels while Spark starts and reads, in time for its workers.

Each part is a process, since Numba compiles one kernel at a time.
"""

import atexit
import subprocess
import sys

import numpy as np
import pyarrow as pa

from cem_spark.compiling import is_cached
from cem_spark.constraints.pruning import prune
from cem_spark.trace.shard import Reposts, Shard

PARTS = {"cem": ("pruning", "solving"), "timed": ("solving",)}


def begin(method: str) -> list[subprocess.Popen[bytes]]:
    """Whatever goes wrong in a part, the worker that needs the kernel will report it."""
    from cem_spark.em.pricing import screen

    quiet, started = subprocess.DEVNULL, []
    for part in PARTS.get(method, ()):
        if not is_cached(prune if part == "pruning" else screen):
            command = [sys.executable, "-m", __name__, part]
            started.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
            atexit.register(started[-1].kill)
    return started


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
