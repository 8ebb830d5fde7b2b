"""A list that failed is not an empty list."""

import json

import pytest
from helpers import frame, pairs_of, shared

import cem_spark
from cem_spark.follows.addresses import with_the_traces_ids
from cem_spark.follows.edge_lists import read_edge_list
from cem_spark.follows.whole_lists import check_known
from cem_spark.settings import ReadOptions
from cem_spark.spark.workspace import Workspace

USERS = [f"u{i}" for i in range(8)]
ROWS = [("p", 0, "a", None), *((f"r{u}", i + 1, u, "p") for i, u in enumerate(USERS))]


def uids(spark, users):
    return spark.createDataFrame([(uid,) for uid in users], "uid string")


def checked(spark, known, asked, following=None):
    counts = following and spark.createDataFrame(following.items(), "uid string, following long")
    trace = cem_spark.prepare(frame(spark, ROWS), profiles=counts).prepared
    source = read_edge_list(
        spark, known, ReadOptions(), Workspace(), "known", None, whole_lists=True
    )
    found = check_known(trace, source, uids(spark, asked))
    return {row.owner for row in found.lists.whole.collect()}, found


def table(spark, lists):
    edges = [(src, dst) for dst, own in lists.items() for src in own]
    return spark.createDataFrame(edges, "src string, dst string")


def strangers(count):
    return [f"x{i}" for i in range(count)]


@pytest.mark.system
def test_users_who_were_asked_for_do_not_bring_a_failed_list_back(spark, tmp_path):
    (tmp_path / "0.json").write_text(json.dumps({"subject": {"did": "u0"}, "follows": []}))
    (tmp_path / "1.json").write_text('{"error":"RateLimitExceeded"}')
    (tmp_path / "2.json").write_text("")
    whole, found = checked(spark, str(tmp_path), USERS[:4])
    assert (whole, found.left_out) == ({"u0"}, {"failed": 2, "absent": 1})
    assert "3 lists are not known to be whole" in found.warnings[0]


@pytest.mark.system
def test_in_a_table_a_user_without_a_row_is_unknown_and_a_blank_src_is_an_empty_list(
    spark, tmp_path
):
    (tmp_path / "known.csv").write_text("src,dst\na,u0\n,u1\n\\N,u2\n")
    whole, found = checked(spark, str(tmp_path), USERS[:5])
    assert (whole, found.left_out) == ({"u0", "u1", "u2"}, {"absent": 2})
    assert (pairs_of(found.source.followee_edges), found.source.counts.malformed) == (
        {("a", "u0")},
        {},
    )


@pytest.mark.system
def test_lists_find_the_users_whom_they_spell_in_another_case(spark):
    rows = [*ROWS, ("x", 20, "Twin", "p"), ("y", 21, "twin", "p"), ("z", 22, "77", "p")]
    trace = cem_spark.prepare(frame(spark, rows), exact_ids=True).prepared
    lists = table(spark, {"U0": ["A", "@u1", "@77", "TWIN", "Twin", "Far"], "U2": [None]})
    source = read_edge_list(spark, lists, ReadOptions(), Workspace(), "known", None, False, True)
    source, asked = with_the_traces_ids(trace, source, uids(spark, ["U0", "u2", "U3"]))
    assert pairs_of(source.rows) == {
        (src, "u0") for src in ("a", "u1", "77", "TWIN", "Twin", "Far")
    }
    assert [row.owner for row in source.empty_lists.collect()] == ["u2"]
    assert {row.uid for row in asked.collect()} == {"u0", "u2", "u3"}


@pytest.mark.connect
@pytest.mark.system
def test_following_counts_leave_short_lists_out(spark):
    lists = {"u0": strangers(18), "u1": strangers(5), "u4": strangers(2)}
    following = {"u0": 20, "u1": 20, "u2": 1, "u3": 0}
    whole, found = checked(spark, table(spark, lists), USERS[:5], following)
    assert (whole, found.left_out) == ({"u0", "u3", "u4"}, {"short": 1, "absent": 1})
    assert {dst for _, dst in pairs_of(found.source.followee_edges)} == {"u0", "u4"}


@pytest.mark.system
def test_following_counts_prove_an_empty_list_and_spare_lists_cut_to_the_trace(spark, tmp_path):
    (tmp_path / "friends.csv").write_text("from_id,to_id\nu0,NA\nu1,NA\nu2,NA\nu3,a\n")
    whole, found = checked(spark, str(tmp_path), USERS[:4], {"u0": 0, "u1": 9})
    assert (whole, found.left_out) == ({"u0", "u3"}, {"unproven": 2})

    lists, following = {"u0": ["a"], "u1": ["a", "u0"], "u2": ["a"]}, dict.fromkeys(USERS, 300)
    whole, found = checked(spark, table(spark, lists), USERS[:3], following)
    assert (whole, "cut down" in found.warnings[0]) == (set(lists), True)
    one_each = table(spark, dict.fromkeys(USERS[:3], ["a"]))
    assert checked(spark, one_each, USERS[:3], following)[1].left_out == {"short": 3}


@pytest.mark.system
def test_a_true_graph_of_saved_lists_judges_only_the_users_whose_list_is_whole(spark, tmp_path):
    page = {"subject": {"did": "u0"}, "follows": [{"did": "a"}]}
    (tmp_path / "0.json").write_text(json.dumps(page))
    (tmp_path / "1.json").write_text('{"error":"RateLimitExceeded"}')
    star = table(spark, dict.fromkeys(USERS, ["a"]))
    figures = cem_spark.evaluate(frame(spark, ROWS), star, str(tmp_path))
    assert (figures["accuracy"]["precision"], figures["accuracy"]["only_whole_lists"]) == (1, True)
    assert figures["edge_lists"]["truth"]["lists_not_whole"] == 1


@pytest.mark.system
def test_an_address_finds_the_user_whose_url_has_another_domain(spark):
    folder = shared("inputs/lists/mastodon_alias")
    trace = cem_spark.read_trace(spark, folder / "statuses.jsonl")
    figures = cem_spark.evaluate(trace, str(folder / "graph.csv"), str(folder / "lists"))
    assert figures["accuracy"]["precision"] == 1


@pytest.mark.system
def test_users_with_failed_lists_get_inferred_edges_and_too_few_lists_are_refused(spark, tmp_path):
    posts, follows = cem_spark.simulate(spark, rows=4000, users=300, seed=5)
    trace, true = cem_spark.prepare(posts), pairs_of(follows)
    asked = [row.uid for row in cem_spark.sample(trace, 80).collect()]

    def fetch(succeeding):
        for nth, uid in enumerate(asked):
            page = {"subject": {"did": uid}, "follows": [{"did": i} for i, j in true if j == uid]}
            answer = page if nth < succeeding else {"error": "RateLimitExceeded"}
            (tmp_path / f"{nth}.json").write_text(json.dumps(answer))
        lists = {"known": tmp_path, "known_users": uids(spark, asked)}
        return cem_spark.infer(trace, **lists, repair=True, max_iterations=1)

    result = fetch(60)
    assert result.summary["known"]["users"] == 60
    assert {edge.dst for edge in result.edges.where("not known").collect()} >= set(asked[60:])
    assert "20 lists are not known to be whole" in result.summary["warnings"][0]
    with pytest.raises(cem_spark.InputError, match="70 lists are not known.*Too little is left"):
        fetch(10)
