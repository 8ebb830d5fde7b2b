"""Constrained-EM: from a trace to a graph that explains every repost."""

import gc

from pyspark.sql import DataFrame

from cem_spark.methods.cem.constraints import Problem, count_and_prune
from cem_spark.methods.cem.em import run_em
from cem_spark.methods.cem.repair import edges_with_repair
from cem_spark.methods.cem.result import as_fit
from cem_spark.methods.cem.sigma import positive_sigma
from cem_spark.methods.fit import Fit
from cem_spark.methods.job import Job
from cem_spark.spark.store import Store
from cem_spark.trace.prepared import Prepared


def fit(trace: Prepared, job: Job) -> Fit:
    # M_ij for every active pair, and a feasibility constraint for every repost.
    problem = count_and_prune(trace, job)
    # sigma by the LP, then alpha, beta and rho, in turns until Q stands still.
    estimate = run_em(problem, job, trace.store)
    # An edge where Q > 0.5, and where a repost would otherwise stay unexplained.
    sigma = positive_sigma(problem, estimate.sigma)
    if not problem.prefixes.is_cached:
        sigma = _with_the_rest_freed(sigma, problem, job, trace.store)
    outcomes = edges_with_repair(problem.prefixes, sigma, estimate.parameters, job.settings)
    return as_fit(trace, job, problem, estimate, outcomes)


def _with_the_rest_freed(sigma: DataFrame, problem: Problem, job: Job, store: Store) -> DataFrame:
    """The prefixes will be cut and shuffled again, so the disks first get rid of the old ones."""
    with job.clock.stage("edges"):
        staged = store.stage(sigma, "positive")
    store.release(problem.pruned)
    gc.collect()  # PySpark's handles to that shuffle lie in reference cycles
    return staged
