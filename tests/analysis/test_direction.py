"""Edge lists that point the wrong way, on a simulated world whose true graph is known."""

import json
import re
from types import SimpleNamespace

import pytest
from helpers import pairs_of, write_csv

import cem_spark
from cem_spark.analysis import direction
from cem_spark.analysis.direction import Fault


@pytest.fixture(scope="module")
def world(spark, tmp_path_factory):
    posts, follows = cem_spark.simulate(spark, rows=12_000, users=1500, seed=3)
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


@pytest.mark.system
def test_a_reversed_graph_is_judged_as_read_with_a_warning_and_its_cure(cli, world, tmp_path):
    right = table(tmp_path / "right.csv", world.true)
    wrong = table(tmp_path / "wrong.csv", flipped(world.true))
    ran = cli("evaluate", world.path, right, "--truth", wrong, "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    lists = summary["edge_lists"]
    assert lists["graph"] == {"follower": "column 'Target'", "warning": None}
    assert f"WARNING: {lists['truth']['warning']}" in ran.out
    assert summary["accuracy"]["f1"] < 0.9

    posters = {pid: uid for pid, _, uid, _ in world.rows}
    pairs = {(posters[rid], uid) for _, _, uid, rid in world.rows if rid}
    owners = {i for i, _ in world.true}
    one_way = {edge for edge in world.true - flipped(world.true) if edge[1] in owners}
    counts = len(pairs & one_way), len(pairs & flipped(one_way))
    assert re.search("{:,} of its one-way.* only {:,} make".format(*counts), ran.out)

    (cure,) = re.findall(r"--truth-columns ([\w=,]+)", lists["truth"]["warning"])
    cured = cem_spark.evaluate(world.trace, str(right), str(wrong), truth_columns=cure)
    assert (cured["accuracy"]["precision"], cured["edge_lists"]["truth"]["warning"]) == (1, None)


@pytest.mark.system
def test_users_warns_beside_its_table(cli, world, tmp_path):
    wrong = table(tmp_path / "wrong.csv", flipped(world.true))
    ran = cli("users", world.path, wrong, "--out", tmp_path / "out")
    assert re.search("WARNING: .*swapped.*--graph-columns src=Target,dst=Source", ran.out)


@pytest.mark.system
def test_known_refuses_reversed_lists_unless_the_columns_were_named(world, tmp_path):
    followers = table(tmp_path / "followers.csv", flipped(world.followers))
    with pytest.raises(cem_spark.InputError, match="followers, not followees.*Fetch whom"):
        cem_spark.infer(world.trace, known=followers)
    swapped = table(tmp_path / "swapped.csv", flipped(world.followees))
    with pytest.raises(cem_spark.InputError, match="Pass --known-columns src=Target,dst=Source"):
        cem_spark.infer(world.trace, known=swapped)

    users = {row[2] for row in world.rows}
    cured = cem_spark.infer(world.trace, known=swapped, known_columns="src=Target,dst=Source")
    assert pairs_of(cured.edges.where("known")) == {e for e in world.followees if e[0] in users}
    read = cured.summary["edge_lists"]["known"]
    assert (read["follower"], read["warning"]) == ("column 'Source'", None)
    named = cem_spark.infer(world.trace, known=followers, known_columns="src=Source,dst=Target")
    assert any("followers, not followees" in warning for warning in named.summary["warnings"])


@pytest.mark.system
def test_saved_pages_need_no_list_of_users(cli, world, tmp_path):
    empty, unfinished, *_ = sorted(world.asked)
    with (tmp_path / "pages.jsonl").open("w") as pages:
        for uid in world.asked:
            follows = [{"did": i} for i, j in world.followees if j == uid != empty]
            cursor = {"cursor": "more"} if uid == unfinished else {}
            print(json.dumps({"subject": {"did": uid}, "follows": follows, **cursor}), file=pages)
    ran = cli("infer", world.path, "--known", tmp_path / "pages.jsonl", "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["known"]["users"] == len(world.asked) - 1
    assert summary["edge_lists"]["known"]["lists_not_whole"] == 1
    assert "1 lists are not known to be whole" in ran.out

    (tmp_path / "pages.jsonl").write_text('{"subject": {"did": "1"}, "followers": [{"did": "2"}]}')
    with pytest.raises(cem_spark.InputError, match="lists of followers, not followees"):
        cem_spark.infer(world.trace, known=tmp_path / "pages.jsonl")
