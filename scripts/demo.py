"""`make run` without a trace: infer a simulated graph, with 200 known follow lists and without."""

import csv
import json
import sys
from pathlib import Path

import cem_spark
from cem_spark.cli.main import main
from cem_spark.spark import session

WORLD = Path("out/simulated")
# Forty rows a user show most follows. The trace has names and noisy counts, as exports do.
SHAPE = ("--rows", 80_000, "--users", 2000, "--profile-noise", 0.2)


def fetch(ask: Path, known: Path) -> None:
    """Stands in for a platform: the true graph gives the lists that were asked for."""
    with ask.open() as asked, (WORLD / "follows.csv").open() as true, known.open("w") as lists:
        users = {row["uid"] for row in csv.DictReader(asked)}
        csv.writer(lists).writerows(row for row in csv.reader(true) if row[1] in {"dst", *users})


def run(*command: object) -> None:
    print("\n$ cem-spark", *command, flush=True)
    if code := main([*map(str, command), "--overwrite"], spark):
        sys.exit(code)


if __name__ == "__main__":
    out, trace, truth = sys.argv[1], WORLD / "trace.csv", WORLD / "follows.csv"
    ask, known, spark = WORLD / "ask.csv", WORLD / "known.csv", session.start()
    print("Everything below is simulated: the trace, its users and their names.")
    run("simulate", "--out", WORLD, *SHAPE, "--log", "quiet")
    run("sample", trace, "--out", ask, "--log", "quiet")
    fetch(ask, known)
    lists = "--known", known, "--known-users", ask
    run("infer", trace, *lists, "--truth", truth, "--out", out, "--report", *sys.argv[2:])

    others = f"dst not in ({', '.join(ask.read_text().split()[1:])})"  # simulated ids are numbers
    cleaned = cem_spark.read_trace(spark, trace)
    unaided = cem_spark.infer(cleaned, method="timed").edges.where(others)
    true = spark.read.csv(str(truth), header=True).where(others)
    before = cem_spark.evaluate(cleaned, unaided, true, path_sources=1)["accuracy"]["f1"]
    after = json.loads(Path(out, "summary.json").read_text())["accuracy"]["f1"]
    print(f"\nF1 on the other users: {before:.3f} without the known lists, {after:.3f} with them.")
    print("That trace was simulated. For your own: make run TRACE=posts.csv")
    spark.stop()
