"""Constrained-EM (Papanastasiou and Giovanidis, 2021)."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import functions as F

from cem_spark.arrays import end_to_end, numbers, positions
from cem_spark.constraints.blocks import PRUNED, count_and_prune
from cem_spark.constraints.pairs import ACTIVE_PAIRS, active_pairs
from cem_spark.em.histogram import unsolved
from cem_spark.em.loop import run_em
from cem_spark.em.repair import repair
from cem_spark.em.sigma import pairs_in_use
from cem_spark.methods.fit import Fit, conclude, edges_of, outcome, outcome_schema
from cem_spark.spark import frames
from cem_spark.spark.adapter import keep, release
from cem_spark.spark.job import Job
from cem_spark.trace.links import find_links
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard, View

OUTCOME = outcome_schema(("m", pa.int64()), ("sigma", pa.float64()))


def fit(trace: Prepared, job: Job) -> Fit:
    settings = job.settings
    view = View(thin=True, latest=settings.max_predecessors)
    with job.clock.stage("blocks"):
        prefixes = trace.by_work(view, settings).kept()
        pruned = keep(prefixes.apply(count_and_prune, PRUNED), "constraints")
        sizes = frames.summed_counts(frames.output(pruned, "counts"))
        classes = keep(unsolved(frames.output(pruned, "pair_counts")).coalesce(1), "pair counts")
        constraints = frames.output(pruned, "constraints")
    with job.clock.stage("em"):
        blocks, parameters, history = run_em(job, classes, constraints, prefixes.count)

    q = parameters.q(F.col("m"), F.col("sigma"))
    fixed = frames.output(pruned, "fixed").withColumn("sigma", F.lit(1.0))
    used = fixed.union(pairs_in_use(blocks.sigma, constraints)).withColumn(
        "likely", q > settings.cut
    )
    outcomes = prefixes.apply(partial(finish, settings.repair), OUTCOME, pairs=used)
    outcomes, summary, counts = conclude(trace, job, outcomes)
    release(prefixes.frame, pruned)
    blocks.release()

    scored = frames.output(outcomes, "pairs").select(
        *ACTIVE_PAIRS.names, "sigma", q.alias("q"), "edge", "repaired"
    )
    pairs = scored.drop("edge", "repaired")
    if settings.all_pairs:
        every = trace.by_bucket(replace(view, thin=False)).apply(active_pairs, ACTIVE_PAIRS)
        pairs = frames.join(every, pairs.drop("m", "q"), ["src", "dst"], "left")
        pairs = pairs.fillna(0.0, "sigma").withColumn("q", q)
    summary |= {
        "constraints_after_pruning": 0,
        "blocks": 0,
        **sizes,
        **vars(parameters),
        "lambda": history[-1]["lambda"],
        "iterations": len(history),
        "converged": history[-1]["converged"],
        "history": history,
    }
    result = Fit(edges_of(scored), summary, pairs)
    if settings.max_predecessors:
        summary["approximation"] = {"max_predecessors": settings.max_predecessors}
    if history[-1]["degenerate"]:
        result.warnings.append(
            f"The fit is degenerate (alpha={parameters.alpha:.3g}, beta={parameters.beta:.3g}), so "
            "q means little. Try --start lp, or another --seed."
        )
    elif counts["used"] < sizes["active_pairs"] and parameters.q(1, 0.0) > settings.cut:
        result.warnings.append(
            "Some pairs with sigma = 0 have Q above the threshold; they are never made edges. "
            "List them with --all-pairs."
        )
    return result


def finish(repairing: bool, shard: Shard, pairs: pa.Table) -> Iterator[pa.Table]:
    """Name a shard's pairs with sigma > 0, and add to the `likely` ones what repair needs."""
    ends = end_to_end(pairs["src"], pairs["dst"])
    src, dst = np.split(positions(ends, shard.users["user"]).astype(np.int64), 2)
    m, sigma, likely = (numbers(pairs[name]) for name in ("m", "sigma", "likely"))
    links, added = find_links(shard, src, dst), np.zeros(len(m), bool)
    if repairing:
        added = repair(len(shard.reposts.row), links, likely, sigma, src, np.ones(len(m)))
    found = {"src": src, "dst": dst, "m": m, "sigma": sigma, "edge": likely | added}
    return outcome(OUTCOME, shard, {**found, "repaired": added}, links, used=len(m))
