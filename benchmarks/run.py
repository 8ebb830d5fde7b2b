"""Each case runs whole processes on two cores, one after the other, and prints their ratio.

make bench                     all cases
make bench ARGS="viral bot"    some
"""

import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import release
from benchmarks.connect import connect_server
from benchmarks.measure import measure
from benchmarks.runs import (
    COMMAND,
    EDGES,
    PUBLIC,
    ROOT,
    checksum,
    infer,
    logged,
    public,
    ratio,
    show,
    simulated,
    simulated_in_files,
)
from cem_spark.spark import session

# A rival is stopped once it has taken this many times as long: its ratio is then a bound.
PATIENCE = {"self_join": 6, "plain_em": 25}
LARGE_DISK = 35e9
BOT_POSTS = 30_000


def against(rival: str, name: str, scratch: Path) -> None:
    ours = infer(public(name))
    command = [sys.executable, "-m", f"benchmarks.{rival}", str(public(name))]
    theirs = measure(command, PATIENCE[rival] * ours.seconds)
    show(rival, theirs)
    if rival == "plain_em":
        ratio(f"{rival} / cem-spark on {name}", theirs, ours)
    else:
        ratio(f"cem-spark / {rival} on {name}", ours, theirs)


def many_cores(scratch: Path) -> None:
    """Both plans run on two cores. The one for 64 is then replayed on more."""
    trace = simulated(5_000_000)
    two, on_two, edges = logged(trace)
    many, on_many, edges_on_many = logged(trace, release.ON_64)
    if edges != edges_on_many:
        raise RuntimeError("the edges differ between the two plans")
    task_time = on_many.task_seconds().total() / on_two.task_seconds().total()
    print(f"= task time, planned for 64 cores / for 2: {task_time:.2f}")
    for cores in (2, 4, 8, 16, 32, 64, 128, 512):
        seconds = min(on_two.replayed(two.seconds, cores), on_many.replayed(many.seconds, cores))
        print(f"= replayed on {cores} cores: {seconds:.0f} s, 1/{two.seconds / seconds:.1f} of two")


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


def shuffle(scratch: Path) -> None:
    for trace in (public("weibo_ced"), simulated(1_000_000)):
        print(f"  {trace.parent.name}")
        said = measure([sys.executable, "-m", "benchmarks.shuffled", str(trace)]).output
        print(*(line for line in said.splitlines() if line[:2] in ("  ", "= ")), sep="\n")


def large(scratch: Path) -> None:
    if shutil.disk_usage(scratch).free < LARGE_DISK:
        sys.exit(f"This needs {LARGE_DISK / 1e9:.0f} GB free in {scratch.parent}. Set TMPDIR.")
    small, large = simulated(5_000_000), simulated_in_files(100_000_000, files=200)
    ratio("twenty times the rows", logged(large)[0], logged(small)[0])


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
    """The bot reposts all of 30,000 posts last, where it has the most candidates."""
    rows = pd.read_parquet(simulated(1_000_000), columns=["pid", "t", "uid", "rid"]).astype(int)
    posts = rows.pid[rows.rid == -1].head(BOT_POSTS)
    rows = rows[rows.pid.isin(posts) | rows.rid.isin(posts)]
    own = {"pid": rows.pid.max() + 1 + posts, "t": rows.t.max(), "uid": rows.uid.max() + 1}
    reposts = pd.DataFrame({**own, "rid": posts})
    print(f"  {len(reposts):,} posts in {len(rows):,} rows")
    runs = []
    for name, trace in ("without", rows), ("with", pd.concat([rows, reposts])):
        trace.to_csv(scratch / f"{name}.csv", index=False)
        runs.append(infer(scratch / f"{name}.csv"))
    ratio("with the bot / without", runs[1], runs[0])


def advice(scratch: Path) -> None:
    """300 columns of random numbers, with no header, beside the small example."""
    cells = np.random.default_rng(0).integers(10**9, 2 * 10**9, (5000, 300))
    np.savetxt(scratch / "wide.csv", cells, "%d", ",")
    inspect = [*COMMAND, "inspect", "--cores", "2"]
    refused = measure(["sh", "-c", '"$@"; test $? = 2', "sh", *inspect, str(scratch / "wide.csv")])
    plain = measure([*inspect, str(ROOT / "docs" / "example" / "export.csv")])
    ratio("advice / a plain inspect", refused, plain)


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
        # The server's first run pays for its warming.
        infer(trace, *remote, *given, "--max-iterations", "99")
        ratio("likewise on Connect", infer(trace, *remote, *given), infer(trace, *remote))


def communities(scratch: Path) -> None:
    trace, graph = simulated(5_000_000), str(scratch / "graph")
    fit = measure([*COMMAND, "infer", str(trace), "--out", graph, "--cores", "2"])
    found = measure([sys.executable, "-m", "benchmarks.communities", graph])
    show("infer", fit)
    show("communities", found)
    ratio("communities of the graph shrunk twofold / its fit", found, fit)


def previous(scratch: Path) -> None:
    """Two nights, of which the second has lost the first thirtieth of the trace's time."""
    trace = simulated(5_000_000)
    t = pd.read_parquet(trace, columns=["t"]).t
    day = (t.max() - t.min()) // 30
    first = "--until", str(t.max() - day)
    second = "--since", str(t.min() + day)
    out = str(scratch / "first")
    command = [*COMMAND, "infer", str(trace), "--out", out, "--previous", out, "--cores", "2"]
    show("the night before", measure([*command, *first]))
    ratio(
        "with --previous / without", infer(trace, *second, "--previous", out), infer(trace, *second)
    )


def lake(scratch: Path) -> None:
    """30 days out of a lake of 360, with a folder a day, beside a copy of the 40 that are read."""
    rows = pd.read_parquet(simulated(5_000_000), columns=["pid", "t", "uid", "rid"])
    seconds = (rows.t - rows.t.min()) / (rows.t.max() + 1 - rows.t.min()) * 360 * 86_400
    rows["t"] = pd.to_datetime((1000 * seconds).astype(int), unit="ms", origin="2025-01-01")
    for day, own in rows.groupby(rows.t.dt.date.astype(str)):
        for name in ["all", *["copy"] * (day >= "2025-11-17")]:
            folder = scratch / name / f"day={day}"
            folder.mkdir(parents=True)
            own.to_parquet(folder / "part-0.parquet", index=False, coerce_timestamps="us")
    flags = "--until=2025-12-27", "--since=30d", "--lookback=10d"
    whole, copy = scratch / "all", scratch / "copy"
    ratio("360 days / a copy of 40", infer(whole, *flags), infer(copy, *flags[:2]))
    if EDGES[whole, flags, None] != EDGES[copy, flags[:2], None]:
        raise RuntimeError("the edges differ from those of the copy")


CASES: dict[str, Callable[[Path], None]] = {
    **{
        name: partial(against, "self_join", name)
        for name in ("weibo_2022", "weibo_aminer", "weibo_ced")
    },
    **{way: partial(release.on_stock_spark, way, None) for way in ("submit", "api", "connect")},
    **{
        f"{way}_5m": partial(release.on_stock_spark, way, 5_000_000)
        for way in ("submit", "api", "connect")
    },
    "release": release.public_traces,
    "stackexchange": partial(against, "plain_em", "stackexchange"),
    **{
        case.__name__: case
        for case in (
            release.recommended,
            release.recommended_on_64,
            release.timed_release,
            release.users_release,
            release.reading,
            release.methods,
            release.first_run,
            start_up,
            release.scale,
            release.many_shards,
            shuffle,
            viral,
            advice,
            bot,
            cores,
            many_cores,
            profiles,
            communities,
            checkpoints,
            retry,
            previous,
            lake,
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
