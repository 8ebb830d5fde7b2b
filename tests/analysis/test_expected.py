"""The means over all trees, against a list of every tree."""

import itertools
import math
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from cem_spark.parents import expected, parent_model
from cem_spark.parents.parent_model import ParentModel

MODEL = ParentModel(1.5, 0.4, 0.5, 1.0, 0.3, 0.25)


def episode(rng, size, first_row=0):
    times = [0, *sorted(rng.choice([5, 5, 60, 700, 1500, 1500, 90_000], size).tolist())]
    return [
        {
            "row": first_row + i,
            "uid": f"u{uid}",
            "t": t * 10**9,
            "before": sum(earlier < t for earlier in times),
            "followers": int(rng.choice([-1, 0, 3, 900])),
        }
        for i, (uid, t) in enumerate(zip(rng.permutation(size + 3), times, strict=False))
    ]


def chances(rows, j, model=MODEL):
    """By the logit's formula, one predecessor at a time."""

    def weight(i):
        if i == 0:
            return math.exp(model.author) * rows[j]["before"] ** model.author_by_predecessors
        gaps = [(row["t"] - rows[i]["t"]) / 1e9 for row in rows[1:]]
        burst = (2 + sum(0 < g <= 900 for g in gaps)) / (2 + sum(-900 <= g < 0 for g in gaps))
        count, delay = rows[i]["followers"], (rows[j]["t"] - rows[i]["t"]) / 1e9
        audience = (
            math.exp(model.unknown_followers) if count < 0 else (count + 1) ** model.followers
        )
        faded = sum(4 ** (-k * model.fading) * math.exp(-delay / 60 / 4**k) for k in range(10))
        age = rows[i]["t"] / 1e9
        return (
            audience * burst ** (model.burst * min(age / 900, 1)) * faded * (age + 1) / (age + 61)
        )

    weights = np.array([weight(i) for i in range(rows[j]["before"])])
    return weights / weights.sum()


def found_in(rows):
    table = expected.by_user(MODEL, pa.Table.from_pylist(rows))
    return {
        name: {row["uid"]: row[name] / expected.UNIT for row in table.to_pylist()}
        for name in expected.SUMS
    }


@pytest.mark.parametrize("seed", range(10))
def test_the_sweep_is_the_mean_over_every_tree(seed):
    rng, every, relayed, caused = np.random.default_rng(seed), [], Counter(), Counter()
    for first_row in (0, 100):
        rows, options = episode(rng, 6, first_row), []
        for j, row in enumerate(rows):
            row |= {"parent": -1, "earliest": row["before"], "guess": None, "p_parent": None}
            if j == 0:
                continue
            p, named = chances(rows, j), rng.integers(row["before"])
            certain = np.arange(len(p)) == named
            if (kind := rng.random()) < 0.25:
                row["parent"], p = first_row + named, certain
            elif kind < 0.5:
                row["guess"], row["p_parent"] = rows[named]["uid"], 0.7
                p = 0.7 * certain + 0.3 * p
            options.append(list(enumerate(p)))
        for tree in itertools.product(*options):
            chance = math.prod(p for _, p in tree)
            for above, _ in tree:
                while above:
                    relayed[rows[above]["uid"]] += chance
                    above = tree[above - 1][0]
        caused[rows[0]["uid"]] += 6
        every += rows
    found, users = found_in(every), {row["uid"] for row in every}
    assert found["expected_relayed"] == pytest.approx({u: relayed[u] for u in users}, abs=1e-5)
    caused.update(relayed)
    assert found["expected_caused"] == pytest.approx({u: caused[u] for u in users}, abs=1e-5)


@pytest.mark.parametrize(
    ("delay", "least", "most"), [(1, 0, 30), (20, 0, 100), (3600, 10_000, 30_000)]
)
def test_a_crowd_is_credited_to_a_reposter_only_if_the_post_lay_still_before(delay, least, most):
    crowd = delay + 1 + np.random.default_rng(0).exponential(120, 30_000).astype(int)
    t = np.array([0, delay, *np.sort(crowd)])
    rows = {"row": range(len(t)), "uid": map(str, range(len(t))), "t": t * 10**9}
    rows = pa.table({**{k: list(v) for k, v in rows.items()}, "before": np.searchsorted(t, t)})
    relayed = expected.by_user(ParentModel(), rows)["expected_relayed"][1].as_py() / expected.UNIT
    assert least <= relayed <= most


def story(*columns):
    names = "uid", "parent", "earliest", "coordinated_group"
    return [
        {"row": i, "t": i * 10**9, "before": i, **dict(zip(names, values, strict=True))}
        for i, values in enumerate(columns)
    ]


def test_a_recorded_parent_that_is_dated_after_its_child():
    rows = story(("a", -1, 0, 0), ("c", 3, 1, 0), ("d", 1, 2, 0), ("b", 0, 1, 0))
    found = found_in(rows)
    assert (
        found["recorded_relayed"] == found["expected_relayed"] == {"a": 0, "b": 2, "c": 1, "d": 0}
    )


def test_members_of_a_group_get_no_credit_for_each_other():
    ring = [(f"bot{i}", -1, i, 1) for i in (1, 2, 3)]
    found = found_in(story(("author", -1, 0, 0), *ring))["expected_caused"]
    assert found == {"author": 3, "bot1": 0, "bot2": 0, "bot3": 0}
    found = found_in(story(("bot0", -1, 0, 1), *ring, ("other", -1, 4, 0)))["expected_caused"]
    assert (found["bot0"], sum(found.values())) == (1, 1)


def test_a_planted_parent_model_is_learned():
    rng, every = np.random.default_rng(0), []
    for first_row in range(0, 13 * 400, 13):
        rows = episode(rng, 12, first_row)
        rows[0]["parent"] = -1
        for j in range(1, 13):
            rows[j]["parent"] = first_row + rng.choice(rows[j]["before"], p=chances(rows, j))
        every += rows
    sample, _ = expected.in_order(pa.Table.from_pylist(every))
    learned = parent_model.learn(sample, ParentModel(2, 0, 0, 0, 0, 0))
    assert vars(learned) == pytest.approx(vars(MODEL), abs=0.3)
    true = [chances(rows, j)[rows[j]["parent"] - first_row] for j in range(1, 13)]
    assert parent_model.chance_of(MODEL, sample, sample.recorded)[-12:] == pytest.approx(true)
