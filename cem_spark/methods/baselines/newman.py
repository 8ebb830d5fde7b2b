"""Newman (2018): each pair is measured max E times, and E_ij of those find an edge.

E_ij counts j's reposts of i's originals. This is Constrained-EM's posterior with M = max E and
sigma = E / max E for every ordered pair of users, so the same updates serve.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from cem_spark.methods.baselines.scoring import SCORED, as_edges, reposts_by_author, scored_edges
from cem_spark.methods.cem import updates
from cem_spark.methods.cem.histogram import HISTOGRAM, InSpark
from cem_spark.methods.cem.model import Parameters, inside
from cem_spark.methods.context import FitContext
from cem_spark.methods.fit import Fit, compute
from cem_spark.progress import event
from cem_spark.shards import planner
from cem_spark.shards.candidates import CandidateFilter
from cem_spark.shards.shard import Shard
from cem_spark.shards.sharding import Prefixes
from cem_spark.trace.prepared import Prepared

CANDIDATES = CandidateFilter(latest=0)
PAIRS_BY_E = pa.schema([("e", pa.int64()), ("pairs", pa.int64())])


def fit(trace: Prepared, context: FitContext) -> Fit:
    settings, all_pairs = context.settings, trace.counts.users * (trace.counts.users - 1)
    with context.phases.enter("em"):
        prefixes = planner.by_bucket(trace, CANDIDATES, settings.partitions).kept_in(
            context.workspace
        )
        seen = _pairs_by_e(prefixes)
        trials = max(seen)
        histogram = _histogram(trace.spark, {**seen, 0: all_pairs - sum(seen.values())}, trials)
        parameters, iterations, converged = _start(seen, trials, all_pairs), 0, False
        while iterations < settings.max_iterations and not converged:
            old = parameters
            parameters, counted = updates.to_fixed_point(histogram, old, settings.epsilon / 100)
            change = updates.change_in_q(counted, old, parameters)
            iterations, converged = iterations + 1, change < settings.epsilon
            event("pass", f"pass {iterations}: change in Q={change:.3g}", **vars(parameters))
    kernel = partial(_edges, parameters, trials, settings.cut)
    output, figures, _ = compute(trace, context, prefixes.apply(kernel, SCORED))
    q = parameters.q(trials, F.col("score") / trials)
    return Fit(
        edges=scored_edges(trace, context, output).withColumn("score", q),
        figures=figures,
        iterations=iterations,
        converged=converged,
        details=parameters,
    )


def _pairs_by_e(prefixes: Prefixes) -> dict[int, int]:
    """One entry per distinct count: at most the square root of twice the reposts."""

    def kernel(shard: Shard) -> list[pa.Table]:
        _, _, e = reposts_by_author(shard)
        return [pa.table(list(np.unique(e, return_counts=True)), schema=PAIRS_BY_E)]

    return dict(prefixes.apply(kernel, PAIRS_BY_E).groupBy("e").sum("pairs").collect())


def _histogram(spark: SparkSession, pairs_by_e: dict[int, int], trials: int) -> InSpark:
    rows = [f"({trials}, {e / trials}d, {e / trials}d, {n}L)" for e, n in pairs_by_e.items()]
    return InSpark(spark.sql(f"values {', '.join(rows)}").toDF(*HISTOGRAM.names))


def _start(seen: dict[int, int], trials: int, all_pairs: int) -> Parameters:
    """The parameters that would hold if the pairs that were seen were the edges."""
    edges = sum(seen.values())
    alpha = inside(sum(e * pairs for e, pairs in seen.items()) / (trials * edges))
    rho = inside(edges / all_pairs)
    return Parameters(alpha, inside(alpha * rho / 100), rho)


def _edges(parameters: Parameters, trials: int, cut: float, shard: Shard) -> Iterator[pa.Table]:
    """Their score is E, for now."""
    src, dst, e = reposts_by_author(shard)
    likely = parameters.q(trials, e / trials) > cut
    return as_edges(shard, src[likely], dst[likely], e[likely])
