"""Check that the versions that pip would pick have wheels, on each supported system and Python."""

import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

ROOT = Path(__file__).parent.parent
PYTHONS = ("3.10", "3.11", "3.12", "3.13")
MACOS = "15.0"


def manylinux(machine: str) -> list[str]:
    return [f"manylinux_2_{minor}_{machine}" for minor in range(17, 29)] + [
        f"manylinux2014_{machine}"
    ]


# uv's name for each system, and the tags of the wheels that run there.
SYSTEMS = {
    "x86_64-manylinux_2_28": manylinux("x86_64"),
    "aarch64-manylinux_2_28": manylinux("aarch64"),
    "x86_64-apple-darwin": [f"macosx_{MACOS.replace('.', '_')}_x86_64"],
    "aarch64-apple-darwin": [f"macosx_{MACOS.replace('.', '_')}_arm64"],
}


def newest_allowed(system: str, python: str) -> list[str]:
    """pip reads markers for the machine that it runs on, so uv resolves for the other one."""
    command = [
        sys.executable,
        "-m",
        "uv",
        "pip",
        "compile",
        "--quiet",
        "--no-header",
        "--no-annotate",
    ]
    command += ["--python-platform", system, "--python-version", python, "--extra", "connect"]
    command += ["--constraint", "conf/constraints.txt", "setup.py"]
    variables = {**os.environ, "MACOSX_DEPLOYMENT_TARGET": MACOS}
    return subprocess.check_output(command, cwd=ROOT, env=variables, text=True).split()


def problem(system: str, python: str, folder: str) -> str | None:
    # PySpark comes as source alone, and needs no compiler.
    pins = [pin for pin in newest_allowed(system, python) if not pin.startswith("pyspark==")]
    command = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--dest", folder]
    command += ["--only-binary", ":all:", "--python-version", python]
    command += [f"--platform={tag}" for tag in SYSTEMS[system]]
    done = subprocess.run([*command, *pins], capture_output=True, text=True)
    errors = [line for line in done.stderr.splitlines() if line.startswith("ERROR")]
    return errors[-1] if done.returncode else None


if __name__ == "__main__":
    failed = False
    for system, python in product(SYSTEMS, PYTHONS):
        with tempfile.TemporaryDirectory() as scratch:
            found = problem(system, python, scratch)
        print(f"{system}, Python {python}: {found or 'ok'}", flush=True)
        failed |= found is not None
    sys.exit(failed)
