"""The cases that compare with the latest release, whose edges must be matched."""

import json
import re
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from benchmarks.connect import connect_server
from benchmarks.measure import Measured, measure
from benchmarks.runs import (
    COMMAND,
    EDGES,
    PUBLIC,
    RELEASE,
    ROOT,
    checksum,
    infer,
    logged,
    public,
    ratio,
    released,
    show,
    simulated,
    simulated_in_files,
    unpack,
)

ON_64 = "--conf=spark.default.parallelism=64"
# `timed` has fewer corrections than in the release, so its edges differ on purpose.
EXACT, CLOSE = ("cem", "star", "chain"), ("saito", "newman")
SMALL = ("melcup", "stackexchange", "pheme", "weibo_2025")
MOST_DIFFERENT = 0.001  # of the edges, for a method whose sums of floats may be regrouped


def require_equal(trace: Path, ours: int, theirs: int) -> None:
    if ours != theirs:
        raise RuntimeError(f"the edges of {trace} differ from the release's")


def public_traces(scratch: Path) -> None:
    code = released()
    for trace in map(public, PUBLIC):
        ratio(f"now / {RELEASE} on {trace.parent.name}", infer(trace), infer(trace, code=code))
        require_equal(trace, EDGES[trace, (), None], EDGES[trace, (), code])


def timed_release(scratch: Path) -> None:
    flags, code = ("--method", "timed"), released()
    for trace in map(public, ("pheme", "weibo_aminer")):
        now, then = infer(trace, *flags), infer(trace, *flags, code=code)
        ratio(f"timed, now / {RELEASE} on {trace.parent.name}", now, then)


def methods(scratch: Path) -> None:
    """Nothing is timed, so both versions run at once."""
    fits: dict[Path, tuple[str, ...]] = dict.fromkeys(
        [*map(public, PUBLIC), simulated(5_000_000)], EXACT
    )
    fits |= dict.fromkeys(map(public, SMALL), (*EXACT, *CLOSE))
    arguments = [f"{trace}={','.join(names)}" for trace, names in fits.items()]

    def fit_all(name: str, code: Path) -> None:
        script = str(ROOT / "benchmarks" / "many_fits.py")
        measure(
            ["env", f"PYTHONPATH={code}", sys.executable, script, str(scratch / name), *arguments],
            cwd=code,
        )

    with ThreadPoolExecutor() as pool:
        list(pool.map(fit_all, ("now", "then"), (ROOT, released())))
    for trace, names in fits.items():
        for method in names:
            results = [scratch / side / trace.parent.name / method for side in ("now", "then")]
            if method in EXACT:
                require_equal(trace, *map(checksum, results))
            pairs = pd.concat(pd.read_parquet(r / "edges", columns=["src", "dst"]) for r in results)
            share = len(pairs.drop_duplicates(keep=False)) / max(len(pairs) / 2, 1)
            print(f"= {method} on {trace.parent.name}: {share:.3%} of the edges differ")
            if share > MOST_DIFFERENT:
                raise RuntimeError(f"{method}'s edges of {trace} differ from the release's")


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
    require_equal(trace, ours, theirs)


def scale(scratch: Path) -> None:
    trace = simulated(5_000_000)
    (now, _, ours), (then, _, theirs) = logged(trace), logged(trace, code=released())
    ratio(f"now / {RELEASE} on 5,000,000 rows", now, then)
    print(f"= memory, now / {RELEASE}: {now.megabytes['all'] / then.megabytes['all']:.2f}")
    require_equal(trace, ours, theirs)


def reading(scratch: Path) -> None:
    """The same rows as Parquet and as CSV, and a fifth of them with Twitter's dates."""
    parquet = simulated(5_000_000)
    rows = pd.read_parquet(parquet, columns=["pid", "t", "uid", "rid"])
    rows.to_csv(scratch / "numbers.csv", index=False)
    times = pd.to_datetime(1_700_000_000 + 7 * rows.index[:1_000_000], unit="s")
    dated = rows.head(len(times)).assign(t=times.strftime("%a %b %d %H:%M:%S +0000 %Y"))
    dated.to_csv(scratch / "dates.csv", index=False)

    def seconds(trace: Path, code: Path) -> list[float]:
        script = [sys.executable, str(ROOT / "benchmarks" / "read_twice.py"), str(trace)]
        said = measure(["env", f"PYTHONPATH={code}", *script], cwd=code).output
        return [float(own) for own in re.findall(r"read in (\S+)", said)]

    for trace in (parquet, scratch / "numbers.csv", scratch / "dates.csv"):
        now, then = seconds(trace, ROOT), seconds(trace, released())
        for label, ours, theirs in zip(("at first", "again"), now, then, strict=True):
            print(f"= {trace.name} {label}, now / {RELEASE}: {ours / theirs:.2f} ({ours:.1f} s)")


def users_release(scratch: Path) -> None:
    trace, graph, runs = str(simulated(5_000_000)), scratch / "graph", []
    measure([*COMMAND, "infer", trace, "--out", str(graph)])
    for name, code in ("now", ROOT), (RELEASE, released()):
        command = ["users", trace, str(graph), "--out", str(scratch / name), "--cores", "2"]
        runs.append(measure([*COMMAND, *command], cwd=code))
        show(name, runs[-1])
    ratio(f"users, now / {RELEASE} on 5,000,000 rows", *runs)


def _beside_release(label: str, trace: Path, *flags: str) -> None:
    now, then = (logged(trace, *flags, code=code)[0] for code in (None, released()))
    ratio(f"{label}, now / {RELEASE}", now, then)


def recommended(scratch: Path) -> None:
    """The ways that the README recommends, each with its report."""
    trace, jars = simulated(5_000_000), f"--jars={ROOT / '.jars'}"  # for a graph past the limit
    ask, lists = scratch / "ask.csv", scratch / "lists.csv"
    measure([*COMMAND, "sample", str(trace), "--out", str(ask)])
    follows = pd.read_parquet(trace.with_name("follows.parquet"))
    follows[follows.dst.isin(pd.read_csv(ask, dtype=str).uid)].to_csv(lists, index=False)
    _beside_release("timed --report on melcup", public("melcup"), "--method=timed", "--report")
    for label, flags in {
        "timed": ["--method=timed"],
        "cem": [],
        "--known": [f"--known={lists}", f"--known-users={ask}", "--repair"],  # as in the release
    }.items():
        _beside_release(f"{label} --report on 5,000,000 rows", trace, *flags, "--report", jars)


def recommended_on_64(scratch: Path) -> None:
    """`timed --report` past the limit of one task's graph, planned for 64 cores and replayed."""
    flags = "--method=timed", "--report", f"--jars={ROOT / '.jars'}", ON_64
    run, events, _ = logged(simulated_in_files(20_000_000, files=63), *flags)
    longest = max(end - start for spans in events.tasks.values() for start, end in spans)
    replayed = events.replayed(run.seconds, 64)
    print(f"= replayed on 64 cores: {replayed:.0f} s; the longest task, {longest / replayed:.0%}")


def many_shards(scratch: Path) -> None:
    """Planned for 64 cores, run on two, and replayed on more."""
    trace = simulated_in_files(20_000_000, files=63)
    now, our_events, ours = logged(trace, ON_64)
    then, their_events, theirs = logged(trace, ON_64, code=released())
    ratio(f"now / {RELEASE} on 20,000,000 rows", now, then)
    for cores in (16, 64):
        new, old = (
            our_events.replayed(now.seconds, cores),
            their_events.replayed(then.seconds, cores),
        )
        print(f"= replayed on {cores} cores: {new:.0f} s, {new / old:.2f} of {RELEASE}")
    require_equal(trace, ours, theirs)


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
