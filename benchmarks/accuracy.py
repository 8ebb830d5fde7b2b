"""Accuracy on the public traces that have a truth: `python -m benchmarks.accuracy [CASE ...]`."""

import logging
import sys
import tempfile
from collections import Counter
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from scipy.stats import spearmanr
from sklearn.metrics import normalized_mutual_info_score

import cem_spark
from benchmarks.run import public
from benchmarks.world import World
from cem_spark import simulation
from cem_spark.settings import Simulation
from cem_spark.spark import session
from cem_spark.spark.graphframes import jar_settings

TRACES = ("melcup", "stackexchange", "pheme", "simulated", "weibo_aminer")
METHODS = ("star", "cem", "timed")
SEEDS, COVERAGE_SEEDS = 3, 20


def graphs(spark: SparkSession) -> None:
    for name in TRACES:
        trace = cem_spark.read_trace(spark, public(name))
        truth = str(public(name).with_name("follows.csv.gz"))
        for method in METHODS:
            result = cem_spark.infer(trace, method=method)
            found = cem_spark.evaluate(trace, result, truth, path_sources=1)
            accuracy = found["accuracy"]
            ranked = accuracy.get("pairs", accuracy)
            print(
                f"{name} {method}: precision {accuracy['precision']:.3f};",
                f"all follows: recall {accuracy['recall_in_trace']:.3f}, F1",
                f"{accuracy['f1_in_trace']:.3f}; active pairs: recall {accuracy['recall']:.3f},",
                f"F1 {accuracy['f1']:.3f}, average precision",
                f"{accuracy['average_precision']:.3f} (all scored pairs",
                f"{ranked['average_precision']:.3f}), feasible {found['feasible_episodes']:.0%};",
                "true by score:",
                *(f"{b['score']:.2f}:{b['right']:.2f}" for b in ranked["calibration"][-5:]),
            )


def _world(spark: SparkSession, name: str) -> World:
    follows = spark.read.csv(str(public(name).with_name("follows.csv.gz")), header=True)
    return World(cem_spark.read_trace(spark, public(name)), follows)


def known(spark: SparkSession) -> None:
    for name in TRACES:
        world = _world(spark, name)
        world.show(name, SEEDS)
        print(
            "  intervals hold:",
            {key: round(float(own), 2) for key, own in world.coverage().items()},
        )


def hubs(spark: SparkSession) -> None:
    """Whether known users rank higher by PageRank than they do in the true graph."""
    for name in ("melcup", "stackexchange", "weibo_aminer"):
        world = _world(spark, name)
        result, asked = world.infer(seed=0)
        graphs = {"result": result, "its plain edges": result.edges, "truth": world.follows}
        for label, graph in graphs.items():
            top = cem_spark.users(world.trace, graph).sort(F.desc("pagerank")).take(100)
            print(f"{name}, {label}: {sum(u.uid in asked for u in top)} of the top 100 are known")


def profiles(spark: SparkSession) -> None:
    """`pheme` has real counts. The others get their true degrees with noise, or shuffled."""
    for name in TRACES:
        world = _world(spark, name)
        plain, counts = world.trace, _counts(name, _pandas(world.follows), world.users)
        shuffled = counts.assign(uid=counts.uid.sample(frac=1, random_state=0).to_numpy())
        cases = {"all": counts, "half": counts.sample(frac=0.5, random_state=0)}
        if name == "pheme":
            cases |= {"a tenth": counts.sample(frac=0.1, random_state=0), "shuffled": shuffled}
        for case, table in cases.items():
            given = spark.createDataFrame(table)
            result = cem_spark.infer(plain, method="timed", profiles=given)
            f1 = world.figures(result.to_pandas())["f1_all"]
            trust = result.summary["audiences"]["trust"]
            print(f"{name}, counts of {case}: timed F1 {f1:.3f}, trust {trust:.2f}")
            if name == "pheme" and case in ("all", "half"):
                world.trace = cem_spark.read_trace(spark, public(name), profiles=given)
                world.show(f"{name}, counts of {case}", SEEDS)


def _counts(name: str, follows: Any, users: Any) -> Any:
    if (path := public(name).with_name("profiles.csv.gz")).exists():
        return pd.read_csv(path, dtype={"uid": str})
    rng, table = np.random.default_rng(0), pd.DataFrame({"uid": sorted(users)})
    for count, end in (("followers", "src"), ("following", "dst")):
        degree = follows[end].value_counts().reindex(table.uid, fill_value=0).to_numpy()
        table[count] = np.rint(degree * rng.lognormal(0, 0.7, len(table))).astype(int)
    return table


def recorded(spark: SparkSession) -> None:
    """A random third of `weibo_ced`'s true parents go into a column `via`."""
    rows = pd.read_csv(public("weibo_ced")).merge(
        pd.read_csv(public("weibo_ced").with_name("parents.csv.gz")).astype("Int64"), how="left"
    )
    rows["episode"] = rows.rid.where(rows.rid >= 0, rows.pid)
    first = rows.sort_values(["rid", "t"]).drop_duplicates(["episode", "uid"])
    first = first[["episode", "uid", "pid"]].set_axis(["episode", "parent_uid", "via"], axis=1)
    rows = rows.merge(first.astype("Int64"), how="left")
    rows["via"] = rows.via.where(np.random.default_rng(0).random(len(rows)) < 1 / 3)
    with tempfile.TemporaryDirectory() as folder:
        rows[["pid", "t", "uid", "rid", "via"]].to_parquet(f"{folder}/trace.parquet")
        trace = cem_spark.read_trace(spark, f"{folder}/trace.parquet")
    print("weibo_ced:", trace.statistics["recorded"])
    rows["author"] = rows.episode.map(rows.set_index("pid").uid)
    for method in METHODS[1:]:
        guessed = cem_spark.explain(trace, cem_spark.infer(trace, method=method))
        found = _pandas(guessed.selectExpr("bigint(pid) pid", "bigint(parent) parent")).merge(rows)
        right, given = found.parent == found.parent_uid, found.via.notna()
        print(
            f"weibo_ced {method}: {(~right[given]).sum()} of {given.sum():,} recorded parents",
            f"missed, {right[~given].mean():.4f} of the others right (always the author:",
            f"{(found.author == found.parent_uid)[~given].mean():.4f})",
        )


def coverage(spark: SparkSession) -> None:
    posts, follows = cem_spark.simulate(spark, outside=0.1)
    World(cem_spark.prepare(posts), follows).show("our simulator", COVERAGE_SEEDS)


def _pandas(frame: DataFrame) -> Any:
    return frame.toPandas()


def _caused(reposts: Any) -> Counter[str]:
    """From rows of episode, uid, parent, by walking up from each repost."""
    above, found = {(e, uid): parent for e, uid, parent in reposts}, Counter[str]()
    for episode, uid in above:
        seen = {uid}
        while (uid := above.get((episode, uid))) is not None and uid not in seen:
            seen.add(uid)
            found[uid] += 1
    return found


def _correlation(table: Any, true: Counter[str], among: Any) -> str:
    caused = table.caused.reindex(among, fill_value=0)
    return f"{spearmanr(caused, [true[uid] for uid in among])[0]:.3f}"


def influence(spark: SparkSession) -> None:
    for population, seed in product((20_000, 5000), range(SEEDS)):
        plan = Simulation(rows=200_000, users=population, seed=seed)
        world, trace = (
            simulation.make_world(plan),
            cem_spark.prepare(cem_spark.simulate(spark, **vars(plan))[0]),
        )
        rows = pa.concat_tables(simulation.history(plan, world)).to_pandas().query("rid >= 0")
        true = _caused(rows[["rid", "uid", "parent"]].astype(str).itertuples(index=False))
        results = {method: cem_spark.infer(trace, method=method) for method in ("timed", "star")}
        cases = [("timed", False), ("star", False)]
        if seed == 0:
            cases.append(("timed", True))
        for method, large in cases:
            limit = {"max_driver_edges": results[method].summary["edges"] // 10} if large else {}
            users = cem_spark.users(trace, results[method], **limit)
            table = _pandas(users).set_index("uid")
            planted = np.searchsorted(world.communities, table.index.astype(int), side="right")
            followed = table.index.intersection(np.unique(world.src).astype(str))
            print(
                f"{population:,} users, seed {seed}, {method}{' shrunk tenfold' if large else ''}:",
                f"NMI {normalized_mutual_info_score(planted, table.community):.3f} with",
                f"{table.community.max():,} communities for {len(world.communities) - 1};",
                f"caused {_correlation(table, true, followed)} among users with true followers,",
                f"{_correlation(table, true, table.index[table.followers > 0])} with inferred ones",
            )


CASES = {
    case.__name__: case for case in (known, hubs, profiles, recorded, coverage, graphs, influence)
}

if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    if not set(sys.argv[1:]) <= set(CASES):
        sys.exit(f"The cases are: {' '.join(CASES)}")
    logging.basicConfig(level=logging.ERROR)
    started = session.start(
        conf=jar_settings(".jars") if "influence" in (sys.argv[1:] or CASES) else {}
    )
    for case in sys.argv[1:] or CASES:
        CASES[case](started)
    started.stop()
