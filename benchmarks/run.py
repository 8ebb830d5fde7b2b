"""Each case runs whole processes on two cores, one after the other, and prints their ratio.

make bench                     all cases
make bench ARGS="viral bot"    some
"""

import atexit
import compileall
import gzip
import json
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.connect import connect_server
from benchmarks.measure import Measured, measure
from benchmarks.replay import Events, logging_to
from cem_spark.spark import session

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data"
RELEASE = "03e72b0"
PUBLIC = (
    "melcup",
    "stackexchange",
    "pheme",
    "weibo_2022",
    "simulated",
    "weibo_aminer",
    "weibo_ced",
)
COMMAND = [sys.executable, "-m", "cem_spark"]
# A rival is stopped once it has taken this many times as long: its ratio is then a bound.
PATIENCE = {"self_join": 6, "plain_em": 25}
LARGE_DISK = 55e9
SIMULATED = ROOT / "out" / "simulated"  # kept, since a large trace takes minutes to make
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
    parts = (pd.read_parquet(part, columns=["src", "dst"]) for part in result.glob("edges/part-*"))
    return sum(int(pd.util.hash_pandas_object(p, index=False).sum()) for p in parts) % 2**64


@cache
def infer(trace: Path, *flags: str, code: Path | None = None) -> Measured:
    """`code` holds another version of the package, which Python finds first in that folder."""
    with tempfile.TemporaryDirectory() as out:
        cores = [] if "--remote" in flags else ["--cores", "2"]
        run = measure([*COMMAND, "infer", str(trace), "--out", out, *cores, *flags], cwd=code)
        summary = json.loads(Path(out, "summary.json").read_text())
        EDGES[trace, flags, code] = checksum(Path(out))
    explained = summary.get("known", {}).get("others_unexplained_reposts") == 0
    if not (summary["converged"] and (explained or summary["feasible_after_repair"] == 1)):
        raise RuntimeError(f"{trace} did not end converged and feasible")
    label = " ".join([f"{trace.parent.name}/{trace.name}", *flags])
    show(f"{RELEASE} {label}" if code else label, run, summary)
    return run


def ratio(label: str, top: Measured, bottom: Measured) -> None:
    bound = "over " if not top.finished else "under " if not bottom.finished else ""
    print(f"= {label}: {bound}{top.seconds / bottom.seconds:.2f}")


def against(rival: str, name: str, scratch: Path) -> None:
    ours = infer(public(name))
    command = [sys.executable, "-m", f"benchmarks.{rival}", str(public(name))]
    theirs = measure(command, PATIENCE[rival] * ours.seconds)
    show(rival, theirs)
    if rival == "plain_em":
        ratio(f"{rival} / cem-spark on {name}", theirs, ours)
    else:
        ratio(f"cem-spark / {rival} on {name}", ours, theirs)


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
    first = [*COMMAND, "infer", str(public("pheme")), "--out", "compiled"]
    show(f"{RELEASE} compiles its kernels", measure(first, cwd=code))
    return code


def beside_release(trace: Path) -> None:
    code = released()
    ratio(f"now / {RELEASE} on {trace.parent.name}", infer(trace), infer(trace, code=code))
    if EDGES[trace, (), None] != EDGES[trace, (), code]:
        raise RuntimeError(f"the edges of {trace} differ from the release's")


def release(scratch: Path) -> None:
    for name in PUBLIC:
        beside_release(public(name))


def _submitted(trace: Path, way: str, code: Path, scratch: Path) -> tuple[Measured, int]:
    """With the checksum of its edges. Spark is given nothing but the master and the memory."""
    out, spark_submit = (
        tempfile.mkdtemp(dir=scratch),
        Path(sys.executable).with_name("spark-submit"),
    )
    start = [
        "env",
        f"PYTHONPATH={code}",
        f"PYSPARK_PYTHON={sys.executable}",
        "SPARK_LOCAL_IP=127.0.0.1",
    ]
    submit = [*start, str(spark_submit), "--master", "local[2]", "--driver-memory", "4g"]
    api = [str(ROOT / "benchmarks" / "through_api.py"), str(trace), out]
    if way == "connect":
        with connect_server(scratch, stock=True, code=code) as url:
            run = measure([*start, sys.executable, *api, url], cwd=code)
    else:
        script = api if way == "api" else ["jobs/infer.py", str(trace), "--out", out]
        run = measure([*submit, *script], cwd=code)
    summary = json.loads(Path(out, "summary.json").read_text())
    if not (summary["converged"] and summary["feasible_after_repair"] == 1):
        raise RuntimeError(f"{trace} did not end converged and feasible")
    show(f"{'now' if code == ROOT else RELEASE}, {way}, {trace.parent.name}", run, summary)
    return run, checksum(Path(out))


def on_stock_spark(way: str, rows: int | None, scratch: Path) -> None:
    trace = simulated(rows) if rows else public("weibo_aminer")
    (now, ours), (then, theirs) = (
        _submitted(trace, way, code, scratch) for code in (ROOT, released())
    )
    ratio(f"now / {RELEASE}, {way}, on {trace.parent.name}", now, then)
    if ours != theirs:
        raise RuntimeError(f"the edges of {trace} differ from the release's")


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


def many_cores(scratch: Path) -> None:
    """Both plans run on two cores. The one for 64 is then replayed on more."""
    trace = simulated(5_000_000)
    two, on_two, edges = logged(trace)
    many, on_many, edges_on_many = logged(trace, "--conf=spark.default.parallelism=64")
    if edges != edges_on_many:
        raise RuntimeError("the edges differ between the two plans")
    task_time = on_many.task_seconds().total() / on_two.task_seconds().total()
    print(f"= task time, planned for 64 cores / for 2: {task_time:.2f}")
    for cores in (2, 4, 8, 16, 32, 64, 128, 512):
        seconds = min(on_two.replayed(two.seconds, cores), on_many.replayed(many.seconds, cores))
        print(f"= replayed on {cores} cores: {seconds:.0f} s, 1/{two.seconds / seconds:.1f} of two")


def first_run(scratch: Path) -> None:
    """A copy of a package has no compiled kernels, as after `pip install` or on a new executor."""
    submit = ["env", "PYTHONPATH=.", f"PYSPARK_PYTHON={sys.executable}"]
    submit += [str(Path(sys.executable).with_name("spark-submit")), "--master", "local[2]"]
    submit += ["--properties-file", "conf/local.conf", "jobs/infer.py"]
    arguments = [str(public("pheme")), "--out", "out", "--overwrite"]
    for way, start in ("command", [*COMMAND, "infer", "--cores", "2"]), ("spark-submit", submit):
        extra = []
        for name in (RELEASE, "HEAD"):
            code = unpack(name, scratch / f"{way}-{name}")
            first, second = (measure([*start, *arguments], cwd=code) for _ in range(2))
            print(f"  {name}: {first.seconds:.1f} s, then {second.seconds:.1f} s")
            extra.append(first.seconds - second.seconds)
        print(f"= the first {way}'s extra time, now / {RELEASE}: {extra[1] / extra[0]:.2f}")


def start_up(scratch: Path) -> None:
    """What the preloading daemon and the JVM's class archive each save of a short run."""
    trace = public("pheme")
    no_archive = re.sub('"-XX:SharedArchiveFile=.*"', "", session.java_options())
    without = {
        "daemon": "spark.python.daemon.module=pyspark.daemon",
        "class archive": f"{session.JAVA_OPTIONS}={no_archive}",
    }
    for name, setting in without.items():
        ratio(f"without the {name} / with it", infer(trace, "--conf", setting), infer(trace))


def simulated(rows: int) -> Path:
    out = SIMULATED / str(rows)
    if not (out / "summary.json").exists():
        command = [*COMMAND, "simulate", f"--rows={rows}", "--format=parquet", f"--out={out}"]
        show(f"simulate {rows:,}", measure(command))
    return out / "trace.parquet"


def scale(scratch: Path) -> None:
    trace = simulated(5_000_000)
    (now, _, ours), (then, _, theirs) = logged(trace), logged(trace, code=released())
    ratio(f"now / {RELEASE} on 5,000,000 rows", now, then)
    print(f"= memory, now / {RELEASE}: {now.megabytes['all'] / then.megabytes['all']:.2f}")
    if ours != theirs:
        raise RuntimeError(f"the edges of {trace} differ from the release's")


def shuffle(scratch: Path) -> None:
    for trace in (public("weibo_ced"), simulated(1_000_000)):
        print(f"  {trace.parent.name}")
        said = measure([sys.executable, "-m", "benchmarks.shuffled", str(trace)]).output
        print(*(line for line in said.splitlines() if line[:2] in ("  ", "= ")), sep="\n")


def large(scratch: Path) -> None:
    if shutil.disk_usage(scratch).free < LARGE_DISK:
        sys.exit(f"This needs {LARGE_DISK / 1e9:.0f} GB free in {scratch.parent}. Set TMPDIR.")
    small, large = simulated(5_000_000), SIMULATED / "100000000" / "trace.parquet"
    if not large.exists():
        command = [sys.executable, "-m", "benchmarks.large_trace", large.parent.name, str(large)]
        show("simulate", measure(command))
    ratio("twenty times the rows", logged(large, "--max-work", "1e12")[0], logged(small)[0])


def forecast_of(trace: Path, *flags: str) -> None:
    said = measure([*COMMAND, "inspect", str(trace), "--cores", "2"]).output
    ((time, unit, memory),) = re.findall(r"about ([\d.]+) (s|min) and ([\d.]+) GB", said)
    real, seconds = infer(trace, *flags), float(time) * (60 if unit == "min" else 1)
    print(
        f"= forecast / real on {trace.parent.name}: time {seconds / real.seconds:.2f},",
        f"memory {float(memory) * 1e9 / (real.megabytes['all'] << 20):.2f}",
    )


def forecast(scratch: Path) -> None:
    for name in PUBLIC:
        forecast_of(public(name))


def retry(scratch: Path) -> None:
    trace, flags = public("weibo_ced"), ("--checkpoint-seconds", "0")
    command = [*COMMAND, "infer", str(trace), "--out", str(scratch), "--cores", "2", *flags]
    show("killed", measure(command, until="checkpoint after pass 1"))
    show("retry", again := measure(command))
    ratio("retry / whole run", again, infer(trace, *flags))
    if checksum(scratch) != EDGES[trace, flags, None]:
        raise RuntimeError("the retry's edges differ")


def users(scratch: Path) -> None:
    trace, graph, runs = str(public("weibo_ced")), str(scratch / "graph"), []
    for command in (
        ["infer", trace, "--out", graph, "--method", "timed"],
        ["users", trace, graph, "--out", str(scratch / "users")],
    ):
        runs.append(measure([*COMMAND, *command, "--cores", "2"]))
        show(command[0], runs[-1])
    ratio("users / timed on weibo_ced", runs[1], runs[0])


def viral(scratch: Path) -> None:
    runs = []
    for size in (50_000, 500_000):
        trace = scratch / f"viral_{size}.csv"
        reposts = "".join(f"{i},{i},{i},0\n" for i in range(1, size + 1))
        trace.write_text("pid,t,uid,rid\n0,0,0,-1\n" + reposts)
        runs.append(infer(trace))
    ratio("ten times the reposters", runs[1], runs[0])


def bot(scratch: Path) -> None:
    """The bot comes last in every episode, where it has the most candidates."""
    text = gzip.decompress(public("weibo_2022").read_bytes()).decode()
    rows = [line.split(",") for line in text.splitlines()[1:]]
    end = max(int(row[1]) for row in rows) + 1
    trace = scratch / "bot.csv"
    trace.write_text(
        text + "".join(f"bot{pid},{end},bot,{pid}\n" for pid, *_, rid in rows if rid == "-1")
    )
    ratio("with the bot / without", infer(trace), infer(public("weibo_2022")))
    beside_release(trace)


def cores(scratch: Path) -> None:
    trace = public("weibo_aminer")
    ratio("one core / two", infer(trace, "--cores", "1"), infer(trace))


def checkpoints(scratch: Path) -> None:
    """The worst case. `scale` shows the default, on a run long enough to need a checkpoint."""
    infer(public("weibo_aminer"), "--checkpoint-seconds", "0")


def timed(scratch: Path) -> None:
    for name in PUBLIC:
        ratio(
            f"timed / cem on {name}", infer(public(name), "--method", "timed"), infer(public(name))
        )


def known(scratch: Path) -> None:
    cases = {}
    for name in ("pheme", "weibo_aminer"):
        ask, lists = scratch / f"{name}.ask.csv", scratch / f"{name}.known.csv"
        measure([*COMMAND, "sample", str(public(name)), "--out", str(ask)])
        follows = pd.read_csv(public(name).with_name("follows.csv.gz"), dtype=str)
        follows[follows.dst.isin(pd.read_csv(ask, dtype=str).uid)].to_csv(lists, index=False)
        cases[name] = "--known", str(lists), "--known-users", str(ask)

    def compare(*where: str) -> None:
        for name, flags in cases.items():
            plain = infer(public(name), "--method", "timed", *where)
            ratio(f"--known / timed on {name}", infer(public(name), *flags, *where), plain)

    compare()
    with connect_server(scratch) as url:
        # The first run on a server would pay for its warming.
        infer(public("stackexchange"), "--method", "timed", "--remote", url)
        compare("--remote", url)


def profiles(scratch: Path) -> None:
    trace, flags = public("pheme"), ("--method", "timed")
    given = "--profiles", str(trace.with_name("profiles.csv.gz"))
    ratio("with profiles / without", infer(trace, *flags, *given), infer(trace, *flags))
    with connect_server(scratch) as url:
        remote = *flags, "--remote", url
        infer(trace, *remote, *given, "--seed", "1")  # the server's first run pays for its warming
        ratio("likewise on Connect", infer(trace, *remote, *given), infer(trace, *remote))


def communities(scratch: Path) -> None:
    trace, graph = simulated(5_000_000), str(scratch / "graph")
    fit = measure([*COMMAND, "infer", str(trace), "--out", graph, "--cores", "2"])
    found = measure([sys.executable, "-m", "benchmarks.communities", graph])
    show("infer", fit)
    show("communities", found)
    ratio("communities of the graph shrunk twofold / its fit", found, fit)


CASES: dict[str, Callable[[Path], None]] = {
    **{
        name: partial(against, "self_join", name)
        for name in ("weibo_2022", "weibo_aminer", "weibo_ced")
    },
    **{way: partial(on_stock_spark, way, None) for way in ("submit", "api", "connect")},
    **{
        f"{way}_5m": partial(on_stock_spark, way, 5_000_000) for way in ("submit", "api", "connect")
    },
    "stackexchange": partial(against, "plain_em", "stackexchange"),
    **{
        case.__name__: case
        for case in (
            release,
            first_run,
            start_up,
            scale,
            shuffle,
            viral,
            bot,
            cores,
            many_cores,
            profiles,
            communities,
            checkpoints,
            retry,
            timed,
            known,
            users,
            forecast,
            large,
        )
    },
}

if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    if not set(sys.argv[1:]) <= set(CASES):
        sys.exit(f"The cases are: {' '.join(CASES)}")
    failed = []
    for case in sys.argv[1:] or [name for name in CASES if name != "large"]:
        print(case)
        with tempfile.TemporaryDirectory() as folder:
            try:
                CASES[case](Path(folder))
            except FileNotFoundError as absent:
                print(f"  skipped: {absent}")
            except RuntimeError as error:  # the other cases are still worth their time
                print(f"  FAILED: {error}")
                failed.append(case)
    sys.exit(f"Failed: {' '.join(failed)}" if failed else 0)
