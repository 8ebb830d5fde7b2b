"""The tutorial's commands run, and print what it shows."""

import re
import shlex

import numpy as np
import pytest
from helpers import ROOT, stored
from scipy.special import expit, logit

TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


@pytest.mark.system
def test_its_commands(cli, tmp_path):
    def placed(word):
        return {"docs": ROOT / word, "out": tmp_path / word}.get(word.partition("/")[0], word)

    steps = re.findall(r"```console\n\$ cem-spark (.*?)\n(.*?)```", TUTORIAL, re.DOTALL)
    assert len(steps) == TUTORIAL.count("$ cem-spark")
    for command, shown in steps:
        done = cli(*map(placed, shlex.split(command)))
        assert done.code == 0
        assert "warning" not in done.err
        for line in shown.splitlines():
            assert line in done.out
    assert {src + dst for src, dst, *_ in stored(tmp_path / "out/five")} == {"ab", "bc", "dc", "ce"}
    assert "--method timed" in done.out.splitlines()[-1]


@pytest.mark.system
def test_its_script(spark, tmp_path):
    script, found = re.search(r"```python\n(.*?)```", TUTORIAL, re.DOTALL)[1], {}
    exec(script.replace('"docs/', f'"{ROOT}/docs/').replace('"out/', f'"{tmp_path}/'), found)
    assert f"Graph     {found['timed'].summary['edges']:,} edges" in TUTORIAL
    assert f"about {found['known'].summary['estimate']['precision']:.0%} (" in TUTORIAL
    assert (tmp_path / "python.csv").exists()


def test_its_arithmetic():
    m, sigma = np.array([1, 1, 2, 2, 1, 1, 1]), np.array([1, 1, 1, 1, 0, 0, 0])
    alpha, rho, beta = 0.99, 4 / 7, 4 / 700
    weights = sigma * np.log(alpha / beta) + (1 - sigma) * np.log((1 - alpha) / (1 - beta))
    q = expit(logit(rho) + m * weights)
    for row in zip(m, sigma, q, strict=True):
        assert "| {} | {} | {:.3f} |".format(*row) in TUTORIAL
    updated = (*(np.average(sigma, weights=m * own) for own in (q, 1 - q)), q.mean())
    assert re.search(
        "= {:.3f}, β .* {:.3f}, and ρ\nthe mean of Q, {:.3f}".format(*updated), TUTORIAL
    )
