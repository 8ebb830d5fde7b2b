"""The timed model's EM: a kernel sends the messages, and Spark sums what the update needs."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import functions as F

from cem_spark.progress import event
from cem_spark.spark.checkpoints import History
from cem_spark.spark.job import Job
from cem_spark.timed import beliefs, model
from cem_spark.timed.beliefs import BINS, UNIT, Sums
from cem_spark.timed.model import Census, Model
from cem_spark.trace.prefixes import Prefixes
from cem_spark.trace.shard import Shard

TOLERANCE = 0.01
# The arrays of Sums by name, and `followers` by their number of reposts.
SUMS = pa.schema([("name", pa.string()), ("bin", pa.int64()), ("sum", pa.int64())])


def learn(job: Job, prefixes: Prefixes, census: Census) -> tuple[Model, History]:
    _, history = job.resume()
    current = Model(**history[-1]["model"]) if history else model.start(census)
    while job.unfinished(history):
        with job.clock.named(f"em pass {len(history) + 1}"):
            sums, followers = _summed(prefixes, current, census)
        last, current = current, model.updated(census, sums, followers)
        reposts = UNIT * sum(count * number for count, number in followers.items())
        shares = {
            "edges_per_repost": int(sums.used[0]) / reposts,
            "outside": int(sums.outside_ages.sum()) / reposts,
        }
        moved = [abs(share - history[-1][k]) if history else 1 for k, share in shares.items()]
        change = max(*moved, float(np.abs(np.subtract(current.delays, last.delays)).sum() / 2))
        step = {
            "pass": len(history) + 1,
            **shares,
            "change": change,
            "converged": change < TOLERANCE,
        }
        event(
            "pass", "pass {pass}: outside={outside:.3f} change={change:.3g}".format(**step), **step
        )
        history.append({**step, "model": vars(current)})
        job.checkpoint(None, history)
    return current, history


def _summed(prefixes: Prefixes, current: Model, census: Census) -> tuple[Sums, Counter[int]]:
    found: dict[str, Counter[int]] = {name: Counter() for name in (*Sums._fields, "followers")}
    parts = prefixes.apply(partial(_expect, current, census), SUMS)
    for name, at, total in parts.groupBy("name", "bin").agg(F.sum("sum")).collect():
        found[name][at] = total
    arrays = (np.array([found[name][at] for at in range(BINS)]) for name in Sums._fields)
    return Sums(*arrays), found["followers"]


def _expect(current: Model, census: Census, shard: Shard) -> Iterator[pa.Table]:
    spans, terms = beliefs.spans_of(shard), current.terms(census, shard)
    sums = beliefs.expect(shard.member, shard.member_t, shard.reposts, spans, terms)
    for name, values in {**sums._asdict(), "followers": np.bincount(np.diff(shard.bounds))}.items():
        at = np.flatnonzero(values)
        yield pa.table([[name] * len(at), at, values[at]], schema=SUMS)
