"""The package outside its checkout, installed as users would."""

import subprocess
import sys
import tarfile
from pathlib import Path

import py4j
import pytest
from helpers import ROOT, stored
from processes import SPARK_HOME, environment

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def fresh(dist, tmp_path_factory):
    """A new environment with the declared dependencies, unpacked rather than fetched again."""
    folder = tmp_path_factory.mktemp("fresh")
    with tarfile.open(dist / "environment.tar.gz") as packed:
        packed.extractall(folder, filter="fully_trusted")
    (packages,) = folder.glob("lib/*/site-packages")
    for library in (SPARK_HOME, Path(py4j.__path__[0])):
        (packages / library.name).symlink_to(library)
    return folder


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.large)])
def test_the_installed_command_runs(fresh, dist, job, tmp_path, source):
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    package = next(dist.glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    pip = [sys.executable, "-m", "pip", "--quiet", "--python", fresh / "bin" / "python"]
    subprocess.run([*pip, "install", "--no-deps", "--force-reinstall", package], check=True)

    def run(*arguments):
        command = [fresh / "bin" / "cem-spark", *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=environment(), capture_output=True, text=True
        )

    done = run("infer", job.trace, "--out", "out")
    assert done.returncode == 0, done.stderr
    assert all(line.startswith("[") for line in done.stderr.splitlines())
    assert stored(tmp_path / "out") == job.edges
    if source == "wheel":
        without_jars = run("evaluate", job.trace, "out", "--graphframes", "--log", "quiet")
        assert without_jars.returncode == 2
        assert "make jars" in without_jars.stderr
