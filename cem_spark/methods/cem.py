"""Constrained-EM (Papanastasiou and Giovanidis, 2021)."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.arrays import offsets_of
from cem_spark.constraints.blocks import build_blocks
from cem_spark.constraints.pairs import PAIR_COUNTS, pair_counts
from cem_spark.em.loop import Pass, run_em
from cem_spark.em.posterior import Parameters
from cem_spark.em.repair import repair
from cem_spark.methods.job import Fit, Job, Outcome, conclude, outcome_of
from cem_spark.settings import Settings
from cem_spark.spark import parts
from cem_spark.trace.links import find_links
from cem_spark.trace.shard import Shard, View

PAIRS = PAIR_COUNTS.append(pa.field("sigma", pa.float64())).append(pa.field("q", pa.float64()))
EDGES = PAIRS.append(pa.field("repaired", pa.bool_()))


def fit(job: Job) -> Fit:
    settings, spark = job.settings, job.trace.spark
    view = View(thin=True, latest=settings.max_predecessors)
    with job.clock.stage("blocks"):
        shards = job.shards(view)
        blocks = parts.keep(parts.each(shards, lambda shard: build_blocks(shard)[0]))
        active_pairs = blocks.map(lambda own: int(own.pairs_by_m.sum())).sum()
    with job.clock.stage("em"):
        state, parameters, history = run_em(job, blocks)
    outcomes = parts.beside(state, [shards], partial(finish, parameters, settings))
    result, counts = conclude(job, outcomes, EDGES)
    parts.release([blocks, state])

    result.pairs = parts.to_frame(spark, outcomes.map(lambda outcome: outcome.pairs), PAIRS)
    if settings.all_pairs:
        result.pairs = _with_unused_pairs(job, replace(view, thin=False), result.pairs, parameters)
    result.summary |= {
        "active_pairs": active_pairs,
        "constraints_before_pruning": counts["constraints"],
        "constraints_after_pruning": counts["pruned_constraints"],
        "blocks": counts["blocks"],
        **vars(parameters),
        "lambda": history[-1]["lambda"],
        "iterations": len(history),
        "converged": history[-1]["converged"],
        "history": history,
    }
    if settings.max_predecessors:
        result.summary["approximation"] = {"max_predecessors": settings.max_predecessors}
    if history[-1]["degenerate"]:
        result.warnings.append(
            f"The fit is degenerate (alpha={parameters.alpha:.3g}, beta={parameters.beta:.3g}), so "
            "q means little. Try --start lp, or another --seed."
        )
    elif counts["unused_pairs"] and parameters.q(1, 0.0) > settings.cut:
        result.warnings.append(
            "Some pairs with sigma = 0 have Q above the threshold; they are never made edges. "
            "List them with --all-pairs."
        )
    return result


def finish(parameters: Parameters, settings: Settings, done: Pass, shard: Shard) -> Outcome:
    """Name a shard's pairs, take its edges at the threshold, and repair them."""
    # Building the blocks again is cheaper than carrying their labels through every pass.
    blocks, labels = build_blocks(shard)
    column = done.solution.column
    block = np.searchsorted(offsets_of(blocks.width), column, side="right") - 1
    dst = np.concatenate([labels.fixed[:, 0], labels.follower[block]])
    src = np.concatenate([labels.fixed[:, 1], labels.source[column]]).astype(np.int64)
    m = np.concatenate([labels.fixed[:, 2], blocks.m[column]]).astype(np.int64)
    sigma = np.concatenate([np.ones(len(labels.fixed)), done.solution.sigma])
    q = parameters.q(m, sigma)

    links = find_links(shard, src, dst)
    likely, added = q > settings.cut, np.zeros(len(q), bool)
    if settings.repair:
        added = repair(shard, links, likely, sigma, src, np.ones(len(q)))
    pairs = pa.table([shard.names(src), shard.names(dst), m, sigma, q], schema=PAIRS)
    result = outcome_of(shard, pairs, links, likely, added)
    result.counts.update(
        constraints=len(labels.block_of),
        pruned_constraints=int((labels.block_of >= 0).sum()),
        blocks=int(labels.block_of.max(initial=-1)) + 1,
        unused_pairs=int(blocks.pairs_by_m.sum()) - len(m),
    )
    return result


def _with_unused_pairs(job: Job, view: View, used: DataFrame, parameters: Parameters) -> DataFrame:
    tables = job.trace.shards(view).flatMap(pair_counts)
    every = parts.to_frame(job.trace.spark, tables, PAIR_COUNTS)
    sigma = F.coalesce("sigma", F.lit(0.0))
    q = F.coalesce("q", parameters.q(F.col("m"), F.lit(0.0)))
    joined = every.join(used.drop("m"), ["src", "dst"], "left")
    return joined.select("src", "dst", "m", sigma.alias("sigma"), q.alias("q"))
