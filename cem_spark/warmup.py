"""Do once what the first run would otherwise wait for: `python -m cem_spark.warmup`.

It runs a tiny job, which leaves the compiled kernels on disk, and has the JVM record the classes
that it loaded, so that later starts map them instead of parsing and verifying them again.
"""

import contextlib
import io
import os
import sys
import tempfile
from pathlib import Path

from cem_spark.cli.main import main
from cem_spark.spark import jvm, session


def warm_up(folder: Path) -> int:
    archive = session.CLASS_ARCHIVE
    recording = archive.with_suffix(".partial")
    options = session.java_options()
    with contextlib.suppress(OSError):  # a read-only environment does without the archive
        archive.parent.mkdir(parents=True, exist_ok=True)
        recording.touch()
        recording.unlink()
        options = session.java_options(record_to=recording)
    spark = session.start(1, {session.JAVA_OPTIONS: options})
    trace = ["infer", str(folder / "simulated" / "trace.csv"), "--overwrite"]
    commands = [
        ["simulate", "--rows", "4000", "--users", "1000", "--out", str(folder / "simulated")],
        [*trace, "--out", str(folder / "result"), "--report"],
        [
            *trace,
            "--out",
            str(folder / "result"),
            "--known",
            str(folder / "simulated" / "follows.csv"),
        ],
    ]
    with contextlib.redirect_stdout(io.StringIO()):
        code = max(main([*command, "--log", "quiet"], spark) for command in commands)
    if jvm.stop(spark) == 0 and recording.exists():  # the JVM writes it as it exits
        os.replace(recording, archive)
    return code


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(warm_up(Path(scratch)))
