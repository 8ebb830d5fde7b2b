import os
import subprocess
import sys

KERNELS = """
from pathlib import Path
from cem_spark import compiling
compiling.PACKED = Path(__file__)

@compiling.kernel
def inner(x):
    return x + 1

@compiling.kernel
def outer(x):
    return 2 * inner(x)
"""
ASK = "from own import outer; print(outer(1), sum(outer.stats.cache_misses.values()))"


def test_executors_with_their_own_copies_compile_once_between_them(tmp_path):
    runs = []
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "own.py").write_text(KERNELS)
        how = {"cwd": tmp_path / name, "env": {**os.environ, "TMPDIR": str(tmp_path)}, "text": True}
        runs.append(subprocess.Popen([sys.executable, "-c", ASK], stdout=subprocess.PIPE, **how))
    assert sorted(run.communicate()[0] for run in runs) == ["4 0\n", "4 1\n"]
