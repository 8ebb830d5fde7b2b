"""Edge lists that point the wrong way, on a simulated world whose true graph is known."""

import json
import re
from types import SimpleNamespace

import pytest
import reference
from helpers import pairs_of, write_csv

import cem_spark
from cem_spark.follows import direction
from cem_spark.follows.direction import Fault
from cem_spark.runs.commands import Infer
from cem_spark.runs.fitting import read_inputs
from cem_spark.runs.run import begin


@pytest.fixture(scope="module")
def world(spark, tmp_path_factory):
    posts, follows = cem_spark.simulate(spark, rows=6000, users=700, seed=3)
    rows = [(p, t, u, None if r == "-1" else r) for p, t, u, r in posts.collect()]
    trace, true = cem_spark.prepare(posts), pairs_of(follows)
    asked = {row.uid for row in cem_spark.sample(trace).collect()}
    return SimpleNamespace(
        rows=rows,
        path=write_csv(tmp_path_factory.mktemp("world") / "trace.csv", rows),
        trace=trace,
        true=true,
        asked=asked,
        followees={(i, j) for i, j in true if j in asked},
        followers={(i, j) for i, j in true if i in asked},
    )


def flipped(edges):
    return {(j, i) for i, j in edges}


def table(path, edges):
    path.write_text("Source,Target\n" + "".join(f"{i},{j}\n" for i, j in sorted(edges)))
    return path


@pytest.mark.parametrize(
    ("edges", "flip", "fault"),
    [
        ("followees", False, None),
        ("followees", True, Fault.SWAPPED),
        ("followers", True, Fault.FOLLOWERS_AS_FOLLOWEES),
        ("followers", False, Fault.LISTS_OF_FOLLOWERS),
    ],
)
@pytest.mark.system
def test_swapped_columns_are_told_from_lists_of_followers(spark, world, edges, flip, fault):
    edges = getattr(world, edges)
    frame = spark.createDataFrame(list(flipped(edges) if flip else edges), "src string, dst string")
    fetched = spark.createDataFrame([(uid,) for uid in world.asked], "uid string")
    finding = direction.check(world.trace.prepared, frame, True, fetched)
    assert (finding and finding.fault) == fault


def inputs(world, **given):
    options = Infer(world.trace, **given)
    return read_inputs(begin(world.trace.prepared.spark, options), options)


@pytest.mark.system
def test_a_reversed_truth_is_refused_with_its_cure_unless_its_columns_were_named(world, tmp_path):
    wrong = str(table(tmp_path / "wrong.csv", flipped(world.true)))

    def truth(columns):
        found = inputs(world, truth=wrong, truth_columns=columns)
        return found.truth, found.notes[1]

    with pytest.raises(cem_spark.InputError, match="look swapped") as refusal:
        truth(None)
    posters = {pid: uid for pid, _, uid, _ in world.rows}
    pairs = {(posters[rid], uid) for _, _, uid, rid in world.rows if rid}
    owners = {i for i, _ in world.true}
    one_way = {edge for edge in world.true - flipped(world.true) if edge[1] in owners}
    counts = len(pairs & one_way), len(pairs & flipped(one_way))
    assert re.search("{:,} of its one-way.* only {:,} make".format(*counts), str(refusal.value))

    cure, as_it_is = re.findall(r"--truth-columns ([\w=,]+)", str(refusal.value))
    cured, note = truth(cure)
    assert (pairs_of(cured.edges), note.warning) == (world.true, None)
    assert "look swapped" in truth(as_it_is)[1].warning


@pytest.mark.system
def test_a_reversed_graph_or_one_of_strangers_is_refused(cli, world, tmp_path):
    wrong = table(tmp_path / "wrong.csv", flipped(world.true))
    ran = cli("users", world.path, wrong, "--out", tmp_path / "out")
    assert re.search("swapped.*--graph-columns src=Target,dst=Source", ran.error)
    with pytest.raises(cem_spark.InputError, match="No user of GRAPH is in the trace"):
        cem_spark.explain(world.trace, str(table(wrong, {("x", "y")})))


@pytest.mark.system
def test_a_truth_of_a_sample_is_refused_until_it_is_said_whose_lists_it_holds(world, tmp_path):
    sample = str(table(tmp_path / "sample.csv", world.followees))
    with pytest.raises(cem_spark.InputError, match="lists of a sample.*--truth-users"):
        inputs(world, truth=sample)
    star = set(reference.star(world.rows))
    edges = world.trace.prepared.spark.createDataFrame(
        [(*edge, 1.0) for edge in star], "src string, dst string, score double"
    )
    half = sorted({j for _, j in world.followees})[::2]
    (tmp_path / "half.csv").write_text("\n".join(["uid", *half]))
    for whose, judged in (str(tmp_path / "half.csv"), half), ("all", {j for _, j in star}):
        truth = inputs(world, truth=sample, truth_users=whose).truth
        theirs = {edge for edge in star if edge[1] in judged}
        precision = len(theirs & world.followees) / len(theirs)
        assert truth.accuracy_of(edges, world.trace.prepared.workspace).precision == precision


@pytest.mark.system
def test_known_refuses_reversed_lists_unless_the_columns_were_named(world, tmp_path):
    def known(edges, columns=None):
        found = inputs(world, known=table(tmp_path / "k.csv", edges), known_columns=columns)
        return found.known, found.notes[0]

    with pytest.raises(cem_spark.InputError, match="followers, not followees.*Fetch whom"):
        known(flipped(world.followers))
    with pytest.raises(cem_spark.InputError, match="Pass --known-columns src=Target,dst=Source"):
        known(flipped(world.followees))

    users = {row[2] for row in world.rows}
    cured, note = known(flipped(world.followees), "src=Target,dst=Source")
    assert cured.counts.edges == sum(i in users for i, _ in world.followees)
    assert (note.source.follower, note.warning) == ("column 'Source'", None)


@pytest.mark.system
def test_saved_pages_need_no_list_of_users(cli, world, tmp_path):
    empty, unfinished, *_ = sorted(world.asked)
    with (tmp_path / "pages.jsonl").open("w") as pages:
        for uid in world.asked:
            follows = [{"did": i} for i, j in world.followees if j == uid != empty]
            cursor = {"cursor": "more"} if uid == unfinished else {}
            print(json.dumps({"subject": {"did": uid}, "follows": follows, **cursor}), file=pages)
    ran = cli(
        "infer",
        world.path,
        "--known",
        tmp_path / "pages.jsonl",
        "--out",
        tmp_path / "out",
        "--max-iterations",
        1,
    )
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["known"]["users"] == len(world.asked) - 1
    assert summary["edge_lists"]["known"]["lists_not_whole"] == 1
    assert "1 lists are not known to be whole" in ran.out

    (tmp_path / "pages.jsonl").write_text('{"subject": {"did": "1"}, "followers": [{"did": "2"}]}')
    with pytest.raises(cem_spark.InputError, match="lists of followers, not followees"):
        cem_spark.infer(world.trace, known=tmp_path / "pages.jsonl")
