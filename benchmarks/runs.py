"""The traces and the whole runs that the cases are made of. No run is made twice."""

import atexit
import compileall
import json
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.measure import Measured, measure
from benchmarks.replay import Events, logging_to

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data"
RELEASE = "4da13a1"
PUBLIC = (
    "melcup",
    "stackexchange",
    "pheme",
    "weibo_2022",
    "weibo_2025",
    "simulated",
    "weibo_aminer",
    "weibo_ced",
)
COMMAND = [sys.executable, "-m", "cem_spark"]
SIMULATED = ROOT / "out" / "benchmarks"  # kept, since a large trace takes minutes to make
EDGES: dict[object, int] = {}  # a checksum of each run's


def public(name: str) -> Path:
    path = DATA / name / "trace.csv.gz"
    if not path.exists():
        raise FileNotFoundError(f"the public trace is not at {path}")
    return path


def show(label: str, run: Measured, summary: dict[str, Any] | None = None) -> None:
    memory = ", ".join(f"{role} {size}" for role, size in sorted(run.megabytes.items()))
    print(f"  {label}: {'' if run.finished else 'over '}{run.seconds:.1f} s; peak MB: {memory}")
    if run.disk > 1e9:
        print(f"    peak disk: {run.disk / 1e9:.1f} GB")
    if summary is not None:
        stages = ", ".join(f"{stage} {s:.1f}" for stage, s in summary["seconds"].items())
        sizes = ("iterations", "work", "largest_episode", "shards")
        print(f"    {stages};", ", ".join(f"{name} {summary[name]:,}" for name in sizes))
        if "checkpoint" in summary["seconds"]:
            print(
                f"    checkpoints: {summary['seconds']['checkpoint'] / run.seconds:.1%} of the run"
            )
        tasks = [
            (p["slowest_task_seconds"], p["mean_task_seconds"])
            for p in summary["history"]
            if "mean_task_seconds" in p
        ]
        if tasks:
            print("    slowest/mean task by pass:", " ".join(f"{a:.2f}/{b:.2f}" for a, b in tasks))


def checksum(result: Path) -> int:
    """Of every column of the edges."""
    parts = map(pd.read_parquet, result.glob("edges/part-*"))
    return sum(int(pd.util.hash_pandas_object(p, index=False).sum()) for p in parts) % 2**64


@cache
def infer(trace: Path, *flags: str, code: Path | None = None) -> Measured:
    """`code` holds another version of the package, which Python finds first in that folder."""
    with tempfile.TemporaryDirectory() as out:
        cores = [] if "--remote" in flags else ["--cores", "2"]
        run = measure([*COMMAND, "infer", str(trace), "--out", out, *cores, *flags], cwd=code)
        summary = json.loads(Path(out, "summary.json").read_text())
        EDGES[trace, flags, code] = checksum(Path(out))
    is_guaranteed = "known" not in summary
    if not (summary["converged"] and (not is_guaranteed or summary["feasible_after_repair"] == 1)):
        raise RuntimeError(f"{trace} did not end converged and feasible")
    label = " ".join([f"{trace.parent.name}/{trace.name}", *flags])
    show(f"{RELEASE} {label}" if code else label, run, summary)
    return run


def ratio(label: str, top: Measured, bottom: Measured) -> None:
    bound = "over " if not top.finished else "under " if not bottom.finished else ""
    print(f"= {label}: {bound}{top.seconds / bottom.seconds:.2f}")


def unpack(commit: str, folder: Path) -> Path:
    folder.mkdir(exist_ok=True)
    archive = subprocess.check_output(["git", "archive", commit, "cem_spark", "jobs", "conf"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    compileall.compile_dir(folder, quiet=1)
    return folder


@cache
def released() -> Path:
    code = unpack(RELEASE, Path(tempfile.mkdtemp()))
    atexit.register(shutil.rmtree, code)
    for method, flags in ("cem", []), ("timed", ["--report"]):  # or a timed run would compile them
        first = [*COMMAND, "infer", str(public("pheme")), "--out", method, "--method", method]
        show(f"{RELEASE} compiles {method}'s kernels", measure([*first, *flags], cwd=code))
    return code


@cache
def logged(trace: Path, *flags: str, code: Path | None = None) -> tuple[Measured, Events, int]:
    """A run with its events, and the checksum of its edges."""
    with tempfile.TemporaryDirectory() as logs:
        flags = *flags, *(f"--conf={key}={value}" for key, value in logging_to(Path(logs)).items())
        run = infer(trace, *flags, code=code)
        events = Events.read(next(Path(logs).glob("[!.]*")))
    print(f"    task seconds: {dict(events.task_seconds())}")
    print(
        f"    no task running: {events.idle_seconds(run.seconds):.0f} s;",
        f"{events.jobs} jobs; {events.shuffled_bytes / 1e6:.0f} MB shuffled",
    )
    return run, events, EDGES[trace, flags, code]


def simulated(rows: int) -> Path:
    out = SIMULATED / str(rows)
    if not (out / "summary.json").exists():
        command = [*COMMAND, "simulate", f"--rows={rows}", "--format=parquet", f"--out={out}"]
        show(f"simulate {rows:,}", measure(command))
    return out / "trace.parquet"


def simulated_in_files(rows: int, files: int) -> Path:
    out = SIMULATED / f"{rows}_in_{files}" / "trace.parquet"
    if not out.exists():
        command = [sys.executable, "-m", "benchmarks.large_trace", str(rows), str(files), str(out)]
        show(f"simulate {rows:,}", measure(command))
    return out
