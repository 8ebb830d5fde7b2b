"""One account that reposts everything: its block is approximated, and the result says so."""

import random

import numpy as np
import pytest
import reference
from helpers import frame, pairs_of

import cem_spark
from cem_spark.methods.cem import tall_blocks
from cem_spark.runs.summary import cost_of
from cem_spark.settings import TALLEST_EXACT


def with_bot(posts, users):
    """Each post has an author and two reposters at one time, and then the bot."""
    rng, rows = random.Random(0), []
    for post in range(posts):
        author, *others = (f"u{user}" for user in rng.sample(range(users), 3))
        rows.append((f"p{post}", 0, author, None))
        rows += [(f"p{post}.{user}", 1, user, f"p{post}") for user in others]
        rows.append((f"p{post}.bot", 2, "bot", f"p{post}"))
    return rows


@pytest.mark.system
def test_a_bots_block_is_covered_and_named_with_a_true_bound(spark, caplog):
    rows = with_bot(TALLEST_EXACT + 100, users=300)
    trace = cem_spark.prepare(frame(spark, rows))
    result = cem_spark.infer(trace)
    edges, summary = pairs_of(result.edges), result.summary
    assert summary["converged"]
    assert not reference.unexplained(rows, edges)

    (block,) = summary["approximation"]["tallest_blocks"]
    assert (summary["approximation"]["tall_blocks"], block["uid"]) == (1, "bot")
    assert block["pairs"] == sum(dst == "bot" for _, dst in edges)
    model = reference.Model(rows)
    fewest = model.optimum(np.array([dst == "bot" for _, dst in model.pairs], float))
    assert 0.95 * fewest <= block["lower_bound"] <= fewest + 1e-6
    assert block["gap"] == pytest.approx(block["pairs"] / block["lower_bound"] - 1)
    assert f"'bot' gets {block['pairs']} followees" in caplog.text
    assert cost_of(trace.prepared).cubes > 0.99 * TALLEST_EXACT**3


@pytest.mark.system
def test_the_exact_lp_can_be_asked_for(spark, monkeypatch):
    rows = with_bot(60, users=20)
    trace = cem_spark.prepare(frame(spark, rows))
    monkeypatch.setattr(tall_blocks, "TALLEST_EXACT", 30)
    exact, rough = (
        cem_spark.infer(trace, max_iterations=1, exact_lp=choice).summary
        for choice in (True, False)
    )
    model = reference.Model(rows)
    optimum = model.optimum(np.ones(len(model.pairs)))
    assert exact["history"][0]["objective"] == pytest.approx(optimum, rel=1e-5)
    assert rough["history"][0]["objective"] > optimum + 0.01
    assert exact["approximation"] is None
