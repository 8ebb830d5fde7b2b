"""How far `users` can be believed: `python -m benchmarks.conclusions [CASE ...]`."""

import logging
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import SparkSession
from scipy.stats import spearmanr

import cem_spark
from benchmarks.runs import PUBLIC, public
from cem_spark.parents import parent_model
from cem_spark.parents.expected import in_order
from cem_spark.parents.parent_model import ParentModel
from cem_spark.results.contents import SUMMARY
from cem_spark.spark import session

RING, RING_POSTS, RING_SECONDS, RING_ATTENDANCE = 15, 60, 40, 0.75
WITH_PARENTS = {"weibo_2025": 1.0, "weibo_ced": 0.04}  # the share of episodes that `logit` takes


def shuffled(rows: Any, rng: np.random.Generator) -> Any:
    """The same posts, times and activity, with the reposts dealt out at random."""
    rows, is_repost = rows.copy(), rows.rid >= 0
    rows.loc[is_repost, "uid"] = rng.permutation(rows.uid[is_repost].to_numpy())
    return rows


def with_ring(rows: Any, rng: np.random.Generator) -> Any:
    """New users, who arrive together at the time of some real repost."""
    first_pid = max(rows.pid.max(), rows.rid.max()) + 1  # a rid may name a post that is absent
    first_uid, planted = rows.uid.max() + 1, list[Any]()
    reposts = rows[rows.rid.isin(rows.pid[rows.rid < 0])]
    moments = reposts.sample(frac=1, random_state=rng).drop_duplicates("rid").head(RING_POSTS)
    for rid, t in zip(moments.rid, moments.t, strict=True):
        for member in np.flatnonzero(rng.random(RING) < RING_ATTENDANCE):
            at = t + rng.integers(RING_SECONDS + 1)
            planted.append((first_pid + len(planted), at, first_uid + member, rid))
    return pd.concat([rows, pd.DataFrame(planted, columns=["pid", "t", "uid", "rid"])])


def _users(spark: SparkSession, rows: Any) -> tuple[Any, dict[str, Any]]:
    """The table and its summary. Neither test looks at the graph, so one edge will do."""
    with tempfile.TemporaryDirectory() as folder:
        rows.to_parquet(f"{folder}/trace.parquet", index=False)
        trace = cem_spark.read_trace(spark, f"{folder}/trace.parquet")
        graph = trace.episodes.limit(1).selectExpr("uid as src", "'nobody' as dst")
        cem_spark.users(trace, graph, out=f"{folder}/out")
        summary = pd.read_json(Path(folder, "out", SUMMARY), typ="series").to_dict()
        return pd.read_parquet(f"{folder}/out/users"), summary


def chance_and_rings(spark: SparkSession) -> None:
    for name in PUBLIC:
        rows, rng = pd.read_csv(public(name))[["pid", "t", "uid", "rid"]], np.random.default_rng(0)
        cases = {"as it is": rows, "shuffled": shuffled(rows, rng), "ring": with_ring(rows, rng)}
        for case, changed in cases.items():
            table, summary = _users(spark, changed)
            chance, flagged = summary["chance"], summary["coordination"]["accounts"]
            line = (
                f"{name}, {case}: lift {chance['lift']:.2f}, {chance['verdict']}; {flagged} flagged"
            )
            if case == "ring":
                table["planted"] = pd.to_numeric(table.uid, errors="coerce") > rows.uid.max()
                found = table.coordinated_group[table.planted].value_counts().max()
                top = (
                    table.nlargest(20, f"expected_{n}").planted.sum() for n in ("caused", "relayed")
                )
                line += ", {} of the ring in one group; {} top spreaders, {} top relayers".format(
                    found, *top
                )
            print(line)


def _profiles(name: str) -> Path | None:
    path = public(name).with_name("profiles.csv.gz")
    return path if path.exists() else None


def _with_true_parents(name: str, trace: cem_spark.Trace) -> Any:
    """The episodes' rows in order, with `parent_uid` where the truth has it."""
    rows: Any = trace.episodes.toPandas()
    rows = rows.merge(pd.read_csv(public(name).with_name("parents.csv.gz"), dtype=str), how="left")
    rows = rows.sort_values(["episode", "before", "uid"], ignore_index=True)
    return rows.assign(author=rows.groupby("episode").uid.transform("first"))


def _truly_relayed(rows: Any) -> Counter[str]:
    reposts, relayed = rows[rows.before > 0], Counter[str]()
    above = dict(
        zip(zip(reposts.episode, reposts.uid, strict=True), reposts.parent_uid, strict=True)
    )
    for episode, uid in above:
        seen = {uid}
        while (episode, uid := above[episode, uid]) in above and uid not in seen:
            seen.add(uid)
            relayed[uid] += 1
    return relayed


def parents(spark: SparkSession) -> None:
    """`timed` gets any follower counts, and none of the true parents."""
    for name in WITH_PARENTS:
        trace = cem_spark.read_trace(spark, public(name), profiles=_profiles(name))
        result, rows = cem_spark.infer(trace, method="timed"), _with_true_parents(name, trace)
        guessed: Any = (
            cem_spark.explain(trace, result).select("pid", "parent", "p_parent").toPandas()
        )
        guessed = guessed.merge(rows.dropna(subset="parent_uid"))
        guessed["right"] = guessed.parent == guessed.parent_uid
        by_author = (guessed.author == guessed.parent_uid).mean()
        print(f"{name}: {guessed.right.mean():.4f} of parents right, the author {by_author:.4f}")
        for fifth, own in guessed.groupby(np.minimum(guessed.p_parent // 0.2, 4)):
            stated, right = own.p_parent.mean(), own.right.mean()
            print(
                f"  fifth {fifth + 1:.0f}: {len(own):,} reposts, p {stated:.2f}, right {right:.2f}"
            )

        table: Any = cem_spark.users(trace, result).select("uid", "expected_relayed").toPandas()
        expected, true = table.set_index("uid").expected_relayed, _truly_relayed(rows)
        correlation = spearmanr(expected[list(true)], list(true.values()))[0]
        idle = sum(uid not in true for uid in expected.nlargest(10).index)
        print(
            f"  expected_relayed: Spearman {correlation:.3f} among true relayers,",
            f"{expected.sum() / true.total():.2f} of their total; {idle} of the top 10 did not",
        )


def logit(spark: SparkSession) -> None:
    """The parent model, learned on both traces together, as its defaults were."""
    parts = []
    for name, share in WITH_PARENTS.items():
        rows = _with_true_parents(name, cem_spark.read_trace(spark, public(name)))
        taken = rows.episode.drop_duplicates().sample(frac=share, random_state=0)
        rows = rows[rows.episode.isin(taken)].assign(episode=lambda r, name=name: name + r.episode)
        if profiles := _profiles(name):
            counts = pd.read_csv(profiles, dtype={"uid": str})[["uid", "followers"]]
            rows = rows.merge(counts, how="left")
        parts.append(rows)
    rows = pd.concat(parts, ignore_index=True).reset_index(names="row")
    places = rows[["episode", "uid", "row"]].set_axis(["episode", "parent_uid", "parent"], axis=1)
    rows = rows.merge(places, how="left").assign(t=rows.t.astype("datetime64[ns]").astype(int))
    table = pa.Table.from_pandas(rows[["row", "t", "before", "parent", "followers"]])
    print(parent_model.learn(in_order(table)[0], ParentModel(), strength=0))


CASES = {case.__name__: case for case in (chance_and_rings, parents, logit)}

if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    if not set(sys.argv[1:]) <= set(CASES):
        sys.exit(f"The cases are: {' '.join(CASES)}")
    logging.basicConfig(level=logging.ERROR)
    started = session.start()
    for case in sys.argv[1:] or CASES:
        CASES[case](started)
    started.stop()
