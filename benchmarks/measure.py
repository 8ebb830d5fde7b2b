"""Run one process and watch the memory of everything it starts."""

import shutil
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
LEAST_FREE_DISK = 2e9


@dataclass
class Measured:
    seconds: float
    finished: bool  # else `seconds` is a lower bound
    megabytes: dict[str, int]  # peaks of: driver, jvm, workers, all
    output: str
    disk: int  # the most bytes by which the temporary folder's disk filled up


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
    """The process is killed at `limit` seconds, once it prints `until`, or for lack of room."""
    peak: Counter[str] = Counter()
    with tempfile.NamedTemporaryFile("w") as output:
        said = Path(output.name).read_text
        began = time.monotonic()
        least_free = free = shutil.disk_usage(output.name).free
        top = psutil.Popen(command, stdout=output, stderr=subprocess.STDOUT, cwd=cwd)
        family, code, too_large = [], None, False
        while code is None and time.monotonic() - began < limit:
            with suppress(psutil.Error):
                family = [top, *top.children(recursive=True)]
                peak |= _memory(top)
            with suppress(psutil.TimeoutExpired):
                code = top.wait(SAMPLE_SECONDS)
            least_free = min(least_free, shutil.disk_usage(output.name).free)
            too_large = peak["all"] > MOST_MEGABYTES or least_free < LEAST_FREE_DISK
            if too_large or (until and until in said()):
                break
        seconds = time.monotonic() - began
        # Nothing may linger into the next measurement.
        for process in psutil.wait_procs(family, timeout=0 if code is None else 10)[1]:
            with suppress(psutil.Error):
                process.kill()
        disk = free - least_free
        if code or too_large:
            raise RuntimeError(
                f"{' '.join(command)} failed after {seconds:.0f} s, at {peak['all']} MB of memory "
                f"and {disk / 1e9:.1f} GB of disk:\n{said()[-2000:]}"
            )
        return Measured(seconds, code is not None, dict(peak), said(), disk)
