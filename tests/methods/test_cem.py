"""The whole fit on Spark, against the plain reference."""

import random
import re

import numpy as np
import pyarrow as pa
import pytest
import reference
from helpers import ROOT, frame, pairs_of, shared
from pyspark.sql.pandas.types import to_arrow_schema

import cem_spark
from cem_spark.methods.cem import histogram, shortcuts
from cem_spark.shards import numbering, planner
from cem_spark.shards.candidates import ALL_PREDECESSORS
from cem_spark.trace import episodes, partitioning, tie_break, users


def large_m():
    rows = []
    for post in range(2500):
        users = ["a", "b", "c"] if post % 50 else ["d", "b", "c", "a"]
        rows += [(f"{post}.{t}", t, u, f"{post}.0" if t else None) for t, u in enumerate(users)]
    return rows


TRACES = {
    "paper": lambda: reference.PAPER,
    "random": lambda: reference.random_rows(1, users=25, posts=90, longest=12),
    "dense": lambda: reference.random_rows(2, users=9, posts=40, strangers=0),
    "large_m": large_m,
    "stackexchange": lambda: reference.read_rows(shared("data/stackexchange/trace.csv.gz")),
}


MARKS = {
    "random": pytest.mark.system,
    "dense": pytest.mark.connect,
    "large_m": pytest.mark.system,
    "stackexchange": pytest.mark.large,
}


@pytest.mark.parametrize("name", [pytest.param(n, marks=MARKS.get(n, ())) for n in TRACES])
def test_the_fit_is_a_fixed_point_of_the_papers_em(spark, name):
    rows = TRACES[name]()
    trace = cem_spark.prepare(frame(spark, rows))
    result = cem_spark.infer(trace, all_pairs=True)
    summary, model = result.summary, reference.Model(rows)

    counts = trace.pair_counts.toPandas().set_index(["src", "dst"]).m
    assert counts.to_dict() == dict(zip(model.pairs, model.m, strict=True))
    constraints = [(row.dst, frozenset(row.sources)) for row in trace.constraints.collect()]
    assert set(constraints) == reference.pruned_constraints(rows)
    assert summary["constraints_after_pruning"] == len(constraints)
    assert summary["constraints_before_pruning"] == model.matrix.shape[0]
    assert summary["blocks"] == reference.block_count(rows)

    pairs = result.pairs.toPandas().set_index(["src", "dst"])
    assert len(pairs) == summary["active_pairs"] == len(model.pairs)
    m, sigma, q = pairs.loc[model.pairs].to_numpy().T
    parameters = summary["alpha"], summary["beta"], summary["rho"]
    assert summary["converged"]
    assert (m == model.m).all()
    assert q == pytest.approx(model.q(sigma, *parameters), abs=1e-9)
    assert parameters == pytest.approx(model.update(sigma, q), rel=1e-3, abs=1e-5)
    w = model.w(q, *parameters[:2])
    assert summary["lambda"] == pytest.approx(w.max())
    assert model.feasible(sigma)
    assert (w.max() - w) @ sigma == pytest.approx(model.optimum(w.max() - w), rel=1e-5, abs=1e-6)
    first, last = summary["history"][0], summary["history"][-1]
    assert first["objective"] == pytest.approx(model.optimum(np.ones(len(m))), rel=1e-5)
    assert last["log_likelihood"] == pytest.approx(model.log_likelihood(sigma, *parameters))
    if last is not first:
        before = [summary["history"][-2][name] for name in ("alpha", "beta", "rho")]
        w = model.w(model.q(sigma, *before), *before[:2])
        assert last["objective"] == pytest.approx((w.max() - w) @ sigma, rel=1e-6, abs=1e-6)

    edges = result.edges.collect()
    likely = {(edge.src, edge.dst) for edge in edges if not edge.repaired}
    assert likely == set(pairs.index[pairs.q > 0.5])
    assert not reference.unexplained(rows, {(edge.src, edge.dst) for edge in edges})
    missed = {episode for episode, _ in reference.unexplained(rows, likely)}
    assert summary["feasible_before_repair"] == 1 - len(missed) / summary["episodes"]
    assert summary["feasible_after_repair"] == 1


@pytest.fixture(scope="module")
def rows():
    return reference.random_rows(7, users=40, posts=150, longest=16)


@pytest.fixture(scope="module")
def trace(spark, rows):
    return cem_spark.prepare(frame(spark, rows))


@pytest.mark.parametrize("method", ["cem", "timed"])
@pytest.mark.system
def test_edges_ignore_row_order_and_partitioning(spark, rows, trace, monkeypatch, method):
    expected = sorted(cem_spark.infer(trace, method=method, partitions=1).edges.collect())
    monkeypatch.setattr(partitioning, "ROWS_PER_PARTITION", 400)
    shuffled = frame(spark, random.Random(0).sample(rows, len(rows)), 5)
    found = cem_spark.infer(shuffled, method=method, partitions=3)
    assert sorted(found.edges.collect()) == expected


def test_prefixes_that_are_not_cached_are_shuffled_once_with_their_edges(spark, trace, capsys):
    prefixes = planner.by_bucket(trace.prepared, ALL_PREDECESSORS, 2)
    edges = spark.range(1).selectExpr("0 as shard", "id")
    prefixes.apply(lambda shard, edges: [], pa.schema([("id", pa.int64())]), edges=edges).explain()
    assert len(re.findall(r"\bExchange \S+\(shard", capsys.readouterr().out)) == 1


@pytest.mark.system
def test_the_sums_are_the_same_when_the_histogram_stays_distributed(trace, monkeypatch):
    quick = {"epsilon": 50.0, "max_iterations": 2}
    expected = cem_spark.infer(trace, **quick).summary
    monkeypatch.setattr(histogram, "MAX_DRIVER_BINS", 0)
    found = cem_spark.infer(trace, partitions=3, **quick).summary
    for name in ("alpha", "beta", "rho", "lambda", "edges"):
        assert found[name] == pytest.approx(expected[name], rel=1e-9)


def test_the_cap_is_a_warning(trace, caplog):
    summary = cem_spark.infer(trace, max_iterations=1).summary
    assert (summary["converged"], summary["iterations"]) == (False, 1)
    assert "--max-iterations" in caplog.text


@pytest.mark.system
def test_the_random_start_is_seeded_and_feasible(trace, rows):
    fits = [cem_spark.infer(trace, start="random", seed=seed) for seed in (1, 1, 2)]
    first, again, other = (fit.summary["history"][0]["change_in_q"] for fit in fits)
    assert first == again != other
    assert not reference.unexplained(rows, pairs_of(fits[2].edges))


@pytest.mark.system
def test_too_much_work_is_refused_by_name_and_the_approximation_is_feasible(spark):
    rows = [(f"{p}.{u}", u, f"u{u}", f"{p}.0" if u else None) for p in "ab" for u in range(60)]
    trace = cem_spark.prepare(frame(spark, rows))
    with pytest.raises(cem_spark.InputError, match=r"3,540 .*'b\.0'.*'u59'.*--max-predecessors"):
        cem_spark.infer(trace, max_work=1000)
    result = cem_spark.infer(trace, max_work=1000, max_predecessors=3)
    assert result.summary["approximation"] == {"max_predecessors": 3}
    assert result.summary["active_pairs"] == len(reference.pair_counts(rows, latest=3))
    assert not reference.unexplained(rows, pairs_of(result.edges))


@pytest.mark.system
def test_the_callers_session_is_left_alone_and_its_jobs_name_their_stage(spark, rows):
    context = spark.sparkContext
    context.setJobGroup("ours", "the caller's")
    before = spark.sql("SET").collect(), context.getCheckpointDir()
    cem_spark.infer(frame(spark, rows), partitions=5, max_iterations=2)
    assert (spark.sql("SET").collect(), context.getCheckpointDir()) == before
    assert context.getLocalProperty("spark.job.description") == "the caller's"
    context._jsc.sc().listenerBus().waitUntilEmpty()
    jobs = map(
        context._jsc.sc().statusStore().job, context.statusTracker().getJobIdsForGroup("ours")
    )
    stages = ("read", "clean", "blocks", "chance", "em pass 1", "em pass 2", "edges")
    described = [job.description().get() for job in jobs]
    assert set(described) == {f"cem-spark: {s}" for s in stages}
    assert described.count("cem-spark: em pass 1") == described.count("cem-spark: em pass 2") == 1
    assert described.count("cem-spark: chance") == 1
    context._jsc.clearJobGroup()


def test_the_frames_have_their_declared_schemas(trace):
    own = trace.prepared
    declared = episodes.schema_of(episodes.ALWAYS_LISTED, recorded=False), users.USERS
    for found, schema in zip((planner.episodes(own), own.users), declared, strict=True):
        assert (found.columns, to_arrow_schema(found.schema).types) == (schema.names, schema.types)


@pytest.mark.connect
@pytest.mark.system
def test_the_edges_are_the_same_without_any_shortcut(trace, monkeypatch):
    quick = sorted(cem_spark.infer(trace).edges.collect())
    monkeypatch.setattr(shortcuts, "ENABLED", False)
    plain = sorted(cem_spark.infer(trace).edges.collect())
    assert [edge[:4] for edge in plain] == [edge[:4] for edge in quick]
    assert [edge.q for edge in plain] == pytest.approx([edge.q for edge in quick], abs=1e-4)


@pytest.mark.system
def test_whole_covers_are_skipped_and_come_back_without_changing_the_fit(trace, monkeypatch):
    def fit(*verdicts):
        verdict = iter(verdicts)
        monkeypatch.setattr(shortcuts, "can_skip_whole_covers", lambda costs: next(verdict))
        result = cem_spark.infer(trace, epsilon=1e-12, max_iterations=4)
        history = result.summary["history"]
        changes = [step["change_in_q"] for step in history]
        return history[1]["blocks_solved"], changes, sorted(result.pairs.collect())

    never, by_turns = fit(False, False, False, False), fit(False, True, False, True)
    assert by_turns[1:] == never[1:]
    assert by_turns[0] < never[0]


@pytest.mark.connect
@pytest.mark.system
def test_arrows_large_types_change_nothing(spark, rows, trace):
    setting = "spark.sql.execution.arrow.useLargeVarTypes"
    expected = sorted(cem_spark.infer(trace, max_iterations=2).edges.collect())
    spark.conf.set(setting, "true")
    try:
        found = cem_spark.infer(frame(spark, rows), max_iterations=2).edges.collect()
    finally:
        spark.conf.unset(setting)
    assert sorted(found) == expected


@pytest.mark.system
def test_the_developers_guide_gives_another_tie_break(spark, monkeypatch):
    """j can be explained by x or y alike. x is in more episodes, and y's own post drew a repost."""
    rows = [("r", 0, "y", None), ("r1", 1, "z", "r")]
    for post, author in ("p", "a"), ("q", "b"):
        rows += [(post, 0, author, None), (post + "j", 2, "j", post)]
        rows += [(post + u, 1, u, post) for u in "xy"]
    for post in "st":
        rows += [(post, 0, "c", None), (post + "x", 1, "x", post)]

    def followees_of_j():
        return {i for i, j in pairs_of(cem_spark.infer(frame(spark, rows)).edges) if j == "j"}

    assert followees_of_j() == {"y"}
    monkeypatch.setattr(tie_break, "standing", tie_break.standing)  # so that it is put back
    guide = (ROOT / "docs" / "development.md").read_text()
    script = re.search(r"## Changing the method.*?```python\n(.*?)```", guide, re.DOTALL)[1]
    exec(script, {"__name__": "__main__"})
    assert followees_of_j() == {"x"}


def test_ids_too_many_to_broadcast_are_shuffled_to_the_same_pairs(spark, rows, monkeypatch, capsys):
    trace = cem_spark.prepare(frame(spark, rows))
    for limit, join in ((numbering.MOST_BROADCAST_BYTES, "Broadcast"), (0, "Shuffled")):
        monkeypatch.setattr(numbering, "MOST_BROADCAST_BYTES", limit)
        counts = trace.pair_counts
        counts.explain()
        assert f"{join}HashJoin" in capsys.readouterr().out
        assert {(src, dst): m for src, dst, m in counts.collect()} == reference.pair_counts(rows)
