"""Build the wheel, and a packed environment that holds it with SCIP and the other libraries.

The environment has no PySpark: executors get theirs from the cluster. It links to this machine's
Python, so build it where Python has the same version and path as on the executors.
"""

import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import requires, version
from pathlib import Path

import venv_pack
from packaging.requirements import Requirement

ROOT = Path(__file__).parent.parent
SOURCES = ("cem_spark", "setup.py", "pyproject.toml", "README.md")


def build(out: Path, scratch: Path) -> None:
    # From a copy, so that nothing stale from an earlier build can get into the wheel.
    source = scratch / "source"
    shutil.copytree(
        ROOT / SOURCES[0], source / SOURCES[0], ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in SOURCES[1:]:
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", out, source], check=True)
    wheel = out / f"cem_spark-{version('cem-spark')}-py3-none-any.whl"

    # The driver's own versions, since both sides unpickle each other's arrays.
    needed = map(Requirement, requires("cem-spark") or [])
    names = [r.name for r in needed if r.marker is None or r.marker.evaluate({"extra": ""})]
    pinned = [f"{name}=={version(name)}" for name in names if name != "pyspark"]
    environment = scratch / "environment"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    install = [sys.executable, "-m", "uv", "pip", "install", "--quiet", "--compile-bytecode"]
    install += ["--link-mode=copy", "--python", str(environment / "bin" / "python")]
    subprocess.run([*install, *pinned], check=True)
    subprocess.run([*install, "--no-deps", wheel], check=True)
    # The kernels that this checkout has compiled. Numba uses them where source and CPU match.
    (package,) = environment.glob("lib/*/site-packages/cem_spark")
    for compiled in (ROOT / "cem_spark").rglob("*.nb[ic]"):
        target = package / compiled.relative_to(ROOT / "cem_spark")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(compiled, target)
    # YARN handles each file of an archive by itself, and a third of them are never used.
    for library in ("matplotlib", "numba", "pandas", "pyarrow", "scipy", "sknetwork"):
        for name in ("tests", "include"):
            for unused in list((package.parent / library).rglob(name)):
                shutil.rmtree(unused, ignore_errors=True)
    packed = out / "environment.tar.gz"
    venv_pack.pack(str(environment), str(packed), force=True, compress_level=1)
    print(wheel, packed, sep="\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        build(Path(sys.argv[1]).resolve(), Path(folder))
