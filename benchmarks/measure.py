"""Run one process and watch the memory of everything it starts."""

import subprocess
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

SAMPLE_SECONDS = 0.5
MOST_MEGABYTES = 16_000


@dataclass
class Measured:
    seconds: float
    finished: bool  # else `seconds` is a lower bound
    megabytes: dict[str, int]  # peaks of: driver, jvm, workers, all
    output: str


def _memory(top: psutil.Process) -> Counter[str]:
    used: Counter[str] = Counter()
    for process in [top, *top.children(recursive=True)]:
        with suppress(psutil.Error):
            role = "driver" if process == top else "jvm" if process.name() == "java" else "workers"
            # Forked workers share their libraries, which RSS would count once in each.
            shared = role == "workers" and psutil.LINUX
            used[role] += (
                process.memory_full_info().pss if shared else process.memory_info().rss
            ) >> 20
    used["all"] = used.total()
    return used


def measure(
    command: list[str], limit: float = 6 * 3600, cwd: Path | None = None, until: str | None = None
) -> Measured:
    """The process is killed at `limit` seconds, above MOST_MEGABYTES, or once it prints `until`."""
    peak: Counter[str] = Counter()
    with tempfile.NamedTemporaryFile("w") as output:
        said = Path(output.name).read_text
        began = time.monotonic()
        top = psutil.Popen(command, stdout=output, stderr=subprocess.STDOUT, cwd=cwd)
        family, code = [], None
        while code is None and time.monotonic() - began < limit:
            with suppress(psutil.Error):
                family = [top, *top.children(recursive=True)]
                peak |= _memory(top)
            with suppress(psutil.TimeoutExpired):
                code = top.wait(SAMPLE_SECONDS)
            if peak["all"] > MOST_MEGABYTES or (until and until in said()):
                break
        seconds = time.monotonic() - began
        # Nothing may linger into the next measurement.
        for process in psutil.wait_procs(family, timeout=0 if code is None else 10)[1]:
            with suppress(psutil.Error):
                process.kill()
        if code or peak["all"] > MOST_MEGABYTES:
            raise RuntimeError(f"{' '.join(command)} failed at {peak['all']} MB:\n{said()[-2000:]}")
        return Measured(seconds, code is not None, dict(peak), said())
