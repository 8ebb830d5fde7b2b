"""The EM: where it starts, and what one pass does."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from pyspark.sql import DataFrame

from cem_spark.methods.cem import tall_blocks, updates
from cem_spark.methods.cem.constraints import ProblemSize, count_and_prune
from cem_spark.methods.cem.histogram import Histogram, InSpark
from cem_spark.methods.cem.history import Pass
from cem_spark.methods.cem.model import AnyCosts, Costs, EqualCosts, Parameters
from cem_spark.methods.cem.problem import Problem
from cem_spark.methods.cem.shortcuts import Shortcuts
from cem_spark.methods.cem.sigma import (
    Sigma,
    solve_sigma,
    with_none_finished,
    with_whole_covers_finished,
)
from cem_spark.methods.context import FitContext
from cem_spark.settings import Settings
from cem_spark.spark.scratch import Manifest
from cem_spark.spark.workspace import Workspace
from cem_spark.trace.prepared import Prepared


@dataclass(frozen=True)
class EmState:
    size: ProblemSize
    sigma: Sigma
    costs: AnyCosts  # for the next LP

    @property
    def parameters(self) -> Parameters:
        """Alpha, beta and rho, which exist once a pass has been made."""
        assert isinstance(self.costs, Costs)
        return self.costs.parameters

    def manifest(self) -> Manifest:
        frames = {name: f for name, f in vars(self.sigma).items() if isinstance(f, DataFrame)}
        return Manifest({"size": asdict(self.size), "costs": asdict(self.costs)}, frames)

    @staticmethod
    def restore(manifest: Manifest) -> "EmState":
        frames: dict[str, Any] = manifest.frames
        costs = manifest.metadata["costs"]
        return EmState(
            ProblemSize(**manifest.metadata["size"]),
            Sigma(**frames),
            Costs(Parameters(**costs["parameters"]), costs["lambda_"]),
        )


def start(
    trace: Prepared, context: FitContext, shortcuts: Shortcuts, workspace: Workspace
) -> EmState:
    """M_ij for every active pair, a constraint for every repost, and the costs of the first LP."""
    settings = context.settings
    with context.phases.enter("blocks"):
        problem = Problem.compute(count_and_prune(trace, context, shortcuts), workspace)
        at_zero = problem.pair_counts.selectExpr("m", "0d as sigma", "0d as last", "pairs")
        sigma = Sigma(problem.constraints, workspace.carry(at_zero, "pairs"))
    costs: AnyCosts = EqualCosts()
    if settings.start == "random":
        only_fixed = "stack(2, 1d, 1d, fixed, 0d, 0d, pairs - fixed) as (sigma, last, pairs)"
        pairs = InSpark(problem.pair_counts.selectExpr("m", only_fixed))
        costs = updates.costs(pairs, updates.random_start(settings.seed), settings.lambda_)
    return EmState(problem.size, sigma, costs)


def step(
    settings: Settings,
    shortcuts: Shortcuts,
    state: EmState,
    history: Sequence[Pass],
    workspace: Workspace,
) -> tuple[EmState, Pass]:
    sigma, tallest = state.sigma, tall_blocks.limit(settings)
    if not shortcuts.can_finish_whole_covers(state.costs):
        sigma = with_none_finished(sigma, workspace)
    elif len(history) == 1:
        sigma = with_whole_covers_finished(sigma, workspace)
    # sigma = argmin sum((lambda - W) sigma), subject to the constraints: equation 18.
    pairs: Histogram
    sigma, pairs = solve_sigma(sigma, state.costs, shortcuts, tallest, workspace)
    # Q, and then alpha, beta and rho, to their fixed point: equations 16 and 21 to 23.
    if isinstance(state.costs, EqualCosts):
        old, pairs = updates.start_from_sigma(pairs)
    else:
        old = state.parameters
    parameters, pairs = updates.to_fixed_point(pairs, old, settings.epsilon / 100)
    # W, and lambda = max W: equations 17 and 19.
    costs = updates.costs(pairs, parameters, settings.lambda_)
    done = Pass.of(len(history) + 1, pairs, state.costs, old, costs, settings.epsilon)
    return EmState(state.size, sigma, costs), done
