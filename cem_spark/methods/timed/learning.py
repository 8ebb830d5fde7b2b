"""The timed model's EM: a kernel sends the messages, and Spark sums what the update needs."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import functions as F

from cem_spark.methods.job import Job
from cem_spark.methods.timed import beliefs, model
from cem_spark.methods.timed.audiences import Audiences
from cem_spark.methods.timed.beliefs import BINS, UNIT, Sums
from cem_spark.methods.timed.model import Census, Model
from cem_spark.progress import event
from cem_spark.serialising import as_record
from cem_spark.spark.store import Saved
from cem_spark.trace.prefixes import TIMED_PREFIXES
from cem_spark.trace.prepared import Prepared
from cem_spark.trace.shard import Shard
from cem_spark.trace.sharding import Prefixes
from cem_spark.trace.views import View

TOLERANCE = 0.01
MAX_PREDECESSORS = 1000
# The parameters are few, so a sample of the followers with about this much work settles them.
SAMPLE_WORK, FEWEST_SAMPLED = 30e6, 1000
# The arrays of Sums by name, and `followers` by their number of reposts.
SUMS = pa.schema([("name", pa.string()), ("bin", pa.int64()), ("sum", pa.int64())])


@dataclass(frozen=True)
class Pass:
    pass_: int
    edges_per_repost: float
    outside: float
    change: float
    converged: bool


@dataclass(frozen=True)
class FittedModel:
    """What a shard needs to score its pairs."""

    model: Model
    census: Census
    audiences: Audiences | None

    def terms(self, shard: Shard) -> beliefs.Terms:
        terms = self.model.terms(self.census, shard)
        if self.audiences is None:
            return terms
        popularity = self.audiences.popularity(self.census, shard)
        return terms._replace(prior=self.model.density * popularity)


@dataclass(frozen=True)
class Learned:
    fitted: FittedModel
    history: list[Pass]
    view: View  # of all followers
    sample: Prefixes  # cached: what the model was learned from
    sample_is_everyone: bool


def learn(trace: Prepared, job: Job) -> Learned:
    with job.clock.stage("em"):
        view = View(latest=job.settings.max_predecessors or MAX_PREDECESSORS, record=job.record)
        census = Census.of(trace)
        share = max(SAMPLE_WORK / trace.survey(view).work, FEWEST_SAMPLED / trace.counts.reposters)
        sampled = replace(view, share=share)
        sample = trace.by_work(sampled, job.settings, TIMED_PREFIXES).cached(trace.store)
        current, history = _resume(job) or (model.start(census), [])
        while job.needs_another_pass(history):
            with job.clock.named(f"em pass {len(history) + 1}"):
                sums, followers = _summed(sample, current, census)
            last, current = current, model.updated(census, sums, followers)
            history.append(_pass(history, sums, followers, last, current))
            _record(job, history, current)
        fitted = FittedModel(current, census, Audiences.of(trace, census))
    return Learned(fitted, history, view, sample, sample_is_everyone=share >= 1)


def _resume(job: Job) -> tuple[Model, list[Pass]] | None:
    saved = job.resume()
    if saved is None:
        return None
    return Model(**saved.facts["model"]), [Pass(**entry) for entry in saved.facts["history"]]


def _pass(
    history: list[Pass], sums: Sums, followers: Counter[int], last: Model, new: Model
) -> Pass:
    reposts = UNIT * sum(count * number for count, number in followers.items())
    edges, outside = int(sums.used[0]) / reposts, int(sums.outside_ages.sum()) / reposts
    change = 1.0
    if history:
        change = max(
            abs(edges - history[-1].edges_per_repost),
            abs(outside - history[-1].outside),
            float(np.abs(np.subtract(new.delays, last.delays)).sum() / 2),
        )
    return Pass(len(history) + 1, edges, outside, change, converged=change < TOLERANCE)


def _record(job: Job, history: list[Pass], current: Model) -> None:
    done = history[-1]
    line = f"pass {done.pass_}: outside={done.outside:.3f} change={done.change:.3g}"
    event("pass", line, **as_record(done))
    job.checkpoint(Saved({"history": list(map(asdict, history)), "model": asdict(current)}, {}))


def _summed(prefixes: Prefixes, current: Model, census: Census) -> tuple[Sums, Counter[int]]:
    found: dict[str, Counter[int]] = {name: Counter() for name in (*Sums._fields, "followers")}
    parts = prefixes.apply(partial(_expect, current, census), SUMS)
    for name, at, total in parts.groupBy("name", "bin").agg(F.sum("sum")).collect():
        found[name][at] = total
    arrays = (np.array([found[name][at] for at in range(BINS)]) for name in Sums._fields)
    return Sums(*arrays), found["followers"]


def _expect(current: Model, census: Census, shard: Shard) -> Iterator[pa.Table]:
    relayed = np.count_nonzero(shard.reposts.parent > shard.reposts.author)
    shard = shard.with_recorded_parents_only()
    spans, terms = beliefs.spans_of(shard), current.terms(census, shard)
    sums = beliefs.expect(shard.member, shard.member_t, shard.reposts, spans, terms)
    sums.direct[0] -= relayed * UNIT  # the kernel took those parents for authors
    for name, values in {**sums._asdict(), "followers": np.bincount(np.diff(shard.bounds))}.items():
        at = np.flatnonzero(values)
        yield pa.table([[name] * len(at), at, values[at]], schema=SUMS)
