"""An erasure holds in every file and message, and from one run to the next."""

import json
import os
import random

import pytest
import reference
from helpers import frame, text_of, write_csv
from spellings import PEOPLE, respelled_list

import cem_spark
from cem_spark.cli.main import main

pytestmark = pytest.mark.system

RENAMED = {f"u{k}": uid for k, uid in enumerate(PEOPLE)}
ROWS = [(p, t, RENAMED.get(u, u), r) for p, t, u, r in reference.random_rows(3, posts=40)]
WORDS = ("7700007", "ann_lee", "secret", "cyril")


def named_in(*texts):
    return [word for word in WORDS if word in "".join(texts).lower()]


@pytest.fixture(scope="module")
def with_everyone(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("everyone")
    trace = write_csv(folder / "t.csv", ROWS)
    flags = "--out", str(folder / "out"), "--method", "star", "--max-change", "1"
    assert main(["infer", trace, *flags], spark) == 0
    assert named_in(text_of(folder / "out")) == list(WORDS)
    return trace, folder / "out"


@pytest.mark.parametrize("seed", range(int(os.environ.get("ERASURE_SEEDS", 2))))
def test_the_people_of_a_respelled_list_are_in_no_file_log_or_message(
    cli, with_everyone, tmp_path, seed
):
    (trace, previous), out = with_everyone, tmp_path / "written"
    flags = "--exclude-users", respelled_list(random.Random(seed), tmp_path / "list")
    flags += "--status", out / "status.json"
    nightly = "--previous", previous, "--max-change", 1, "--method", "star"
    runs = [
        cli("infer", trace, "--out", out / "result", *nightly, *flags),
        cli("export", previous, "--out", out / "graph.gexf", *flags),
    ]
    assert [done.code for done in runs] == [0, 0]
    assert "u11" in (out / "graph.gexf").read_text()
    assert not named_in(text_of(out), *(done.out + done.err for done in runs))
    assert "warning" not in runs[0].err.replace("warning: The ", "")  # but for the guard's


def test_what_builds_on_a_result_needs_its_list_until_the_user_ends_it(cli, spark, tmp_path):
    trace, out, listed = write_csv(tmp_path / "t.csv", ROWS), tmp_path / "out", tmp_path / "list"
    listed.write_text("7700007\nann_lee\nghost\n")
    infer = "infer", trace, "--method", "star", "--overwrite", "--out"
    assert (
        "3 users listed, 1 of whom match nobody" in cli(*infer, out, "--exclude-users", listed).out
    )

    later = [
        (*infer, out),
        (*infer, tmp_path / "next", "--previous", out),
        ("users", trace, out, "--out", tmp_path / "users"),
        ("explain", trace, out / "edges", "--user", "u5"),
        ("evaluate", trace, out, "--out", tmp_path / "unexplained"),
    ]
    for command in later:
        assert "was made with --exclude-users" in cli(*command).error
    for shorter in ("", "ann_lee\n"):
        (tmp_path / "shorter").write_text(shorter)
        assert "now lists only" in cli(*later[1], "--exclude-users", tmp_path / "shorter").error
    with pytest.raises(cem_spark.InputError, match="was made with --exclude-users"):
        cem_spark.explain(frame(spark, ROWS), cem_spark.load(spark, out))

    judged = cli("evaluate", trace, out, "--path-sources", 1)
    asked = cli("explain", trace, out, "--user", "@Ann_Lee", "--exclude-users", listed)
    assert (judged.code, asked.code) == (0, 2)
    assert not {"7700007", "ann_lee"} & {*named_in(judged.out, asked.err)}
    assert cli("export", out, "--out", tmp_path / "g.csv").code == 0

    assert cli(*later[0], "--end-exclusion").code == 0
    assert "excluded" not in json.loads((out / "summary.json").read_text())


def test_lists_add_up_in_python(spark, tmp_path):
    (tmp_path / "list").write_text("7700007")
    trace = cem_spark.prepare(frame(spark, ROWS), exclude_users=[tmp_path / "list", "ann_lee"])
    result = cem_spark.infer(trace, exclude_users=["did:plc:secret"], method="star")
    assert named_in(str(result.edges.collect())) == ["cyril"]
