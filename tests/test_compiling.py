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


# Root may write anywhere, unless it gives that up.
AS_A_USER = ["setpriv", "--bounding-set=-dac_override"] if os.getuid() == 0 else []


@pytest.mark.parametrize("home", ["home", "absent/home"])
@pytest.mark.system
def test_kernels_that_are_shipped_read_only_are_not_compiled_again(tmp_path, home):
    package, temporary = tmp_path / "package", tmp_path / "tmp"
    for folder in (package, temporary, tmp_path / "absent"):
        folder.mkdir()
    (package / "own.py").write_text(KERNELS)
    kept = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    variables = {**kept, "HOME": str(tmp_path / home), "TMPDIR": str(temporary)}

    def ask():
        command = [*AS_A_USER, sys.executable, "-c", ASK]
        return subprocess.check_output(command, cwd=package, env=variables, text=True)

    assert ask() == "4 0\n"
    for folder in (package / "__pycache__", tmp_path / "absent"):
        folder.chmod(0o555)
    assert ask() == "4 1\n"
    assert list((tmp_path / "home" if home == "home" else temporary).rglob("*.nbi"))
