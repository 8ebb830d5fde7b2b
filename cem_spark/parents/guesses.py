"""A true test on the user's own trace: how many recorded parents a graph names unaided."""

from dataclasses import dataclass

from pyspark.sql import DataFrame

from cem_spark.spark import frames
from cem_spark.trace.prepared import Prepared


@dataclass(frozen=True)
class Guesses:
    reposts: int  # with a recorded parent
    guessed_right: float
    author_right: float  # had the guess always been the author


def against_record(trace: Prepared, parents: DataFrame) -> Guesses:
    """How many recorded parents were guessed. `parents` has episode, uid and the guess."""
    rows = trace.rows("uid", "before", "parent")
    children = rows.where("parent >= 0").selectExpr("episode", "uid", "parent as true_row")
    users = rows.selectExpr("row as true_row", "uid as true_uid", "before = 0 as wrote")
    recorded = frames.join(children, users, "true_row")
    guessed = parents.selectExpr("episode as episode", "uid as uid", "parent as guess")
    (found,) = (
        frames.join(recorded, guessed, ["episode", "uid"], "left")
        .selectExpr("count(*)", "count_if(guess = true_uid)", "count_if(wrote)")
        .collect()
    )
    reposts, right, by_author = found
    return Guesses(reposts, right / reposts, by_author / reposts)
