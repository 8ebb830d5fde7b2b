import pytest
import reference
from helpers import frame, local_shards, output, pairs_of, with_ids

import cem_spark
from cem_spark.methods.baselines import chain, saito, star
from cem_spark.settings import Settings
from cem_spark.shards.candidates import WHOLE_EPISODES, CandidateFilter


def scored(rows, outputs):
    found = with_ids(rows, [output(tables, "pairs") for tables in outputs])
    return {(row["src"], row["dst"]): row.get("score") for row in found}


@pytest.mark.parametrize("seed", range(10))
def test_star_and_chain(seed):
    rows = reference.random_rows(seed)
    assert scored(
        rows, map(star.edges, local_shards(rows, CandidateFilter(latest=0), 3))
    ) == reference.star(rows)
    assert set(
        scored(rows, map(chain.edges, local_shards(rows, CandidateFilter(latest=1), 3)))
    ) == reference.chain(rows)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.system
def test_saito(seed):
    rows, settings = reference.random_rows(seed), Settings(threshold=0, epsilon=1e-7)
    shards = local_shards(rows, WHOLE_EPISODES, 3, content=saito.CONTENT)
    found = scored(rows, [saito.edges(settings, shard) for shard in shards])
    expected = reference.saito(rows)
    assert set(found) <= set(expected)
    assert {pair: found.get(pair, 0) for pair in expected} == pytest.approx(expected, abs=5e-3)


@pytest.fixture(scope="module")
def rows():
    loyal = [
        (f"n{p}.{u}", u, f"u{u}", f"n{p}.0" if u else None) for p in range(6) for u in range(3)
    ]
    return reference.random_rows(3, posts=30) + loyal


@pytest.fixture(scope="module")
def trace(spark, rows):
    return cem_spark.prepare(frame(spark, rows))


def test_newman(trace, rows):
    result = cem_spark.infer(trace, method="newman", epsilon=1e-6)
    q, parameters = reference.newman(rows)
    assert [result.summary[k] for k in ("alpha", "beta", "rho")] == pytest.approx(
        parameters, rel=1e-3
    )
    found = {(edge.src, edge.dst): edge.score for edge in result.edges.collect()}
    assert found
    assert found == pytest.approx({pair: p for pair, p in q.items() if p > 0.5}, abs=1e-4)


@pytest.mark.parametrize("method", ["star", "chain", "saito", "newman"])
@pytest.mark.system
def test_the_summary_tells_the_true_feasible_share(trace, rows, method):
    result = cem_spark.infer(trace, method=method, partitions=3)
    missed = {episode for episode, _ in reference.unexplained(rows, pairs_of(result.edges))}
    assert bool(missed) == (method in ("saito", "newman"))
    assert result.summary["feasible_after_repair"] == 1 - len(missed) / 36
    assert result.summary["converged"]
