"""Kernels compile wherever the package is installed."""

import os
import subprocess
import sys

import pytest

KERNELS = """
from cem_spark import compiling

@compiling.kernel
def twice(x):
    return 2 * x
"""
ASK = "from own import twice; print(twice(2), sum(twice.stats.cache_hits.values()))"


@pytest.mark.parametrize(("home", "second"), [("home", "4 1\n"), ("own.py/home", "4 0\n")])
@pytest.mark.system
def test_a_read_only_install_caches_in_the_users_home_or_not_at_all(tmp_path, home, second):
    (tmp_path / "own.py").write_text(KERNELS)
    (tmp_path / "__pycache__").touch()  # a file in the folder's place stops root too
    kept = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    how = {"cwd": tmp_path, "env": {**kept, "HOME": str(tmp_path / home)}, "text": True}
    said = [subprocess.check_output([sys.executable, "-c", ASK], **how) for _ in range(2)]
    assert said == ["4 0\n", second]
