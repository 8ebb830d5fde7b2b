"""The figures of one pass of the EM, which say when to stop."""

from dataclasses import dataclass

from cem_spark.methods.cem import updates
from cem_spark.methods.cem.histogram import Histogram
from cem_spark.methods.cem.model import AnyCosts, Costs, Parameters


@dataclass(frozen=True)
class Pass:
    pass_: int
    alpha: float
    beta: float
    rho: float
    lambda_: float
    objective: float  # of the pass's LP: the sum of cost times sigma
    log_likelihood: float  # of the active pairs, at the new sigma and parameters
    change_in_q: float
    converged: bool
    degenerate: bool
    blocks_solved: int  # by SCIP
    slowest_task_seconds: float
    mean_task_seconds: float

    @staticmethod
    def of(
        number: int,
        pairs: Histogram,
        solved_at: AnyCosts,
        old: Parameters,
        costs: Costs,
        epsilon: float,
    ) -> "Pass":
        """The pass took the parameters from `old` to those of `costs`."""
        new, seconds = costs.parameters, [task.seconds for task in pairs.tasks]
        change = updates.change_in_q_over_pass(pairs, old, new)
        objective, log_likelihood = pairs.sums(
            lambda m, sigma, last: [solved_at.cost(m, last) * sigma, new.log_likelihood(m, sigma)]
        )
        return Pass(
            pass_=number,
            **vars(new),
            lambda_=costs.lambda_,
            objective=objective,
            log_likelihood=log_likelihood,
            change_in_q=change,
            converged=change < epsilon and not updates.sigma_moved(pairs),
            degenerate=updates.degenerate(pairs, new),
            blocks_solved=sum(task.solved for task in pairs.tasks),
            slowest_task_seconds=round(max(seconds, default=0.0), 3),
            mean_task_seconds=round(sum(seconds) / max(len(seconds), 1), 3),
        )

    def line(self) -> str:
        return (
            f"pass {self.pass_}: alpha={self.alpha:.4f} beta={self.beta:.3g} rho={self.rho:.3g} "
            f"change in Q={self.change_in_q:.3g} blocks re-solved={self.blocks_solved:,}"
        )
