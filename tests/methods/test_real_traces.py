"""The public traces, with the counts that a correct run is known to give."""

import pytest
import reference
from helpers import shared

import cem_spark

NAMES = (
    "rows users episodes active_pairs constraints_before_pruning constraints_after_pruning blocks"
)
KNOWN = {
    "stackexchange": (15_327, 1_651, 589, 373_655, 14_738, 10_993, 1_794, 10_775),
    "pheme": (45_545, 39_511, 311, 6_075_327, 45_184, 44_807, 41_815, 44_110),
    "weibo_2022": (191_056, 16_168, 7_014, 6_359_909, 184_042, None, None, 134_646),
    "simulated": (211_684, 2_992, 3_813, 7_508_827, 203_684, 120_607, 2_996, 155_577),
    "weibo_aminer": (297_279, 4_970, 11_091, 9_764_553, 286_188, 259_500, 11_738, 261_970),
    "weibo_ced": (1_277_769, 1_067_081, 3_387, 311_356_875, 1_226_382, None, None, 1_219_405),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.large] * (KNOWN[n][0] > 100_000)) for n in KNOWN]
)
@pytest.mark.system
def test_counts_convergence_and_feasibility(spark, name):
    path = shared(f"data/{name}/trace.csv.gz")
    trace = cem_spark.read_trace(spark, path)
    result = cem_spark.infer(trace)
    *counts, star_edges = KNOWN[name]
    expected = {key: n for key, n in zip(NAMES.split(), counts, strict=True) if n}
    assert {key: result.summary[key] for key in expected} == expected
    assert result.summary["converged"]
    assert cem_spark.infer(trace, method="star").summary["edges"] == star_edges
    edges = set(result.edges.select("src", "dst").toPandas().itertuples(index=False, name=None))
    assert not reference.unexplained(reference.read_rows(path), edges)
    if name == "pheme":
        truth = set(reference.read_csv(shared("data/pheme/follows.csv.gz")))
        assert len(edges & truth) / len(edges) >= 0.40
