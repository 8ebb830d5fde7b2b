"""Follow lists as collectors save them. In each, 2 follows 1, and 3 follows 1 and 2."""

import json

import pytest
from helpers import pairs_of

import cem_spark
from cem_spark.follows.edge_lists import read_edge_list
from cem_spark.reading.platforms import mastodon
from cem_spark.settings import ReadOptions
from cem_spark.spark import tuning
from cem_spark.spark.workspace import Workspace

EDGES = {("1", "2"), ("1", "3"), ("2", "3")}
FOLLOW = "app.bsky.graph.follow"


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def twarc(owner, members, kind="following", cursor=None, next_token=None):
    query = f"&pagination_token={cursor}" if cursor else ""
    url = f"https://api.twitter.com/2/users/{owner}/{kind}?max_results=1000{query}"
    meta = {"result_count": len(members)} | ({"next_token": next_token} if next_token else {})
    data = {"data": [{"id": member, "username": "x"} for member in members]} if members else {}
    return {**data, "meta": meta, "__twarc": {"url": url}}


def bluesky(owner, members, key="follows", **more):
    return {"subject": {"did": owner}, key: [{"did": member} for member in members], **more}


def follow_record(owner, member):
    return {"uri": f"at://{owner}/{FOLLOW}/k{member}", "value": {"subject": member}}


def event(owner, member, operation="create"):
    commit = {"operation": operation, "collection": FOLLOW, "rkey": f"k{member}"}
    record = {"record": {"subject": member}} if operation == "create" else {}
    return {"did": owner, "time_us": 1_714_557_600_000_000, "commit": commit | record}


REFUSED = {"errors": [{"title": "Authorization Error"}], "__twarc": twarc("5", [])["__twarc"]}
ONE_PAGE = "".join(f"4,{member}\n" for member in range(10, 5010))
# The files, the users whose lists of followees are whole, and how many lists are not.
SAVED = {
    "twarc2 following": (
        {
            "a.jsonl": lines(twarc("1", []), twarc("2", ["1"]), twarc("3", ["1"], next_token="n")),
            "b.jsonl": lines(
                twarc("3", ["2"], cursor="n"),
                twarc("4", ["1"], next_token="never fetched"),
                REFUSED,
                twarc("6", ["1"], next_token="lost"),
                twarc("6", ["3"], cursor="after the lost page"),
            ),
        },
        {"1", "2", "3"},
        3,
    ),
    "twarc2 followers": (
        {"a.jsonl": lines(twarc("1", ["2", "3"], "followers"), twarc("2", ["3"], "followers"))},
        set(),
        0,
    ),
    "rtweet": ({"a.csv": "from_id,to_id\n1,NA\n2,1\n3,1\n3,2\n" + ONE_PAGE}, {"2", "3"}, 2),
    "rtweet before 1.0": ({"a.csv": "user,user_id\n1,NA\n2,1\n3,1\n3,2\n"}, {"2", "3"}, 1),
    "getFollows": (
        {
            "1.json": json.dumps(bluesky("1", []), indent=2),
            "2.json": json.dumps(bluesky("2", ["1"]), indent=2),
            "3a.json": json.dumps(bluesky("3", ["1"], cursor="c")),
            "3b.json": json.dumps(bluesky("3", ["2"])),
            "4.json": json.dumps(bluesky("4", ["1"], cursor="c")),
            "5.json": json.dumps({"error": "InvalidRequest", "message": "Actor not found"}),
            "6.json": "",
        },
        {"1", "2", "3"},
        3,
    ),
    "listRecords": (
        {
            "a.jsonl": lines(
                {"records": [follow_record("2", "1")], "cursor": "c"},
                {"records": []},
                {"records": [follow_record("3", "1"), follow_record("3", "2")]},
                {"records": [follow_record("4", "1")], "cursor": "c"},
            )
        },
        {"2", "3"},
        1,
    ),
    "FakeNewsNet": (
        {
            "2.json": json.dumps({"user_id": 2, "following": [1]}),
            "3.json": json.dumps({"user_id": 3, "following": [1, 2]}),
            "4.json": json.dumps({"user_id": 4, "following": []}),
            "5.json": json.dumps({"user_id": 5, "following": list(range(10, 5010))}),
        },
        {"2", "3"},
        2,
    ),
}


def read(spark, folder, files, columns=None):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    options = ReadOptions(columns=columns)
    return read_edge_list(spark, str(folder), options, Workspace(), "truth", "--truth-columns")


def owners(lists):
    return {row.owner for row in lists.where("not of_followers").collect()}


@pytest.mark.parametrize("collector", SAVED)
def test_whole_lists_give_their_edges_and_the_others_are_counted(spark, tmp_path, collector):
    files, whole, not_whole = SAVED[collector]
    found = read(spark, tmp_path, files)
    assert pairs_of(found.edges) == EDGES
    assert pairs_of(found.followee_edges) == (set() if "followers" in collector else EDGES)
    assert owners(found.lists.whole) == whole
    assert found.lists.left_out.count() + found.lists.failed_without_owner == not_whole
    assert not found.counts.malformed


@pytest.mark.connect
def test_a_follow_that_was_undone_is_no_edge(spark, tmp_path):
    events = [event(dst, src) for src, dst in EDGES] + [event("2", "3"), event("2", "3", "delete")]
    assert pairs_of(read(spark, tmp_path, {"stream.jsonl": lines(*events)}).edges) == EDGES


def test_mastodon_lists_take_their_owner_from_the_file_or_folder(spark, tmp_path):
    ann, bob, cy = (f"https://example.org/@{name}" for name in ("ann", "bob", "cy"))
    export = "Account address,Show boosts\nann@example.org,true\nbob@example.org,true\n"
    files = {
        "ann@example.org/following_accounts.csv": "Account address,Show boosts\n",
        "bob@example.org.json": json.dumps([{"id": "9", "acct": "ann", "url": ann}]),
        "cy@example.org/following_accounts.csv": export,
    }
    found = read(spark, tmp_path, files)
    assert pairs_of(found.edges) == {(ann, bob), (ann, cy), (bob, cy)}
    assert owners(found.lists.whole) == {ann, bob, cy}
    with pytest.raises(cem_spark.InputError, match="owner.*is missing.*ann@example.org/"):
        read(spark, tmp_path, {"following_accounts.csv": export})


@pytest.mark.parametrize(
    ("text", "columns", "follower", "swapped"),
    [
        ("Source,Target\n1,2\n1,3\n2,3\n", None, "column 'Target'", "src=Target,dst=Source"),
        ("# a network\n1\t2\n1\t3\n2\t3\n", None, "column 2", "src=2,dst=1"),
        ("a b,c\n2,1\n3,1\n3,2\n", "src=c,dst=a b", "column 'a b'", "'src=a b,dst=c'"),
    ],
)
def test_the_follower_is_named_with_a_flag_that_reverses_it(
    spark, tmp_path, text, columns, follower, swapped
):
    found = read(spark, tmp_path, {"edges.txt": text}, columns)
    assert (pairs_of(found.edges), found.follower) == (EDGES, follower)
    assert found.naming(swapped=True) == f"--truth-columns {swapped}"
    again = read(spark, tmp_path, {}, swapped.strip("'"))
    assert pairs_of(again.edges) == {(dst, src) for src, dst in EDGES}


def test_a_spreadsheets_total_is_no_edge_but_a_user_of_that_name_is(spark, tmp_path):
    path = tmp_path / "edges.csv"
    path.write_text("src,dst\n1,20\nTotal,7\n2,30\nTotal,50\n")
    found = read_edge_list(spark, str(path), ReadOptions(), Workspace(), "truth", None)
    assert pairs_of(found.edges) == {("1", "20"), ("Total", "7"), ("2", "30")}
    assert found.counts.malformed == {"unexpected_structure": 1}


def accounts(count, **more):
    found = [{"acct": f"u{i}", "url": f"https://a.org/@u{i}", **more} for i in range(count)]
    return json.dumps(found)


def test_an_error_between_blueskys_pages_may_have_cost_one(spark, tmp_path):
    pages = [bluesky("4", ["1"], cursor="c"), {"error": "RateLimitExceeded"}, bluesky("4", ["3"])]
    found = read(spark, tmp_path, {"a.jsonl": lines(*pages, bluesky("2", ["1"]))})
    assert (owners(found.lists.whole), owners(found.lists.left_out)) == ({"2"}, {"4"})


@pytest.mark.connect
def test_a_mastodon_list_is_whole_only_if_its_last_page_shows_it(spark, tmp_path, caplog):
    files = {
        "short@a.org.json": accounts(3),
        "ended@a.org/page1.json": accounts(80),
        "ended@a.org/page2.json": "[]",
        "ended@a.org/muted_accounts.csv": "Account address,Hide notifications\nx@a.org,true\n",
        "ended@a.org/blocked_accounts.csv": "y@a.org\n",
        "stopped@a.org.json": accounts(80),
        "hidden@a.org.json": "[]",
        "failed@a.org/page1.json": accounts(7),
        "failed@a.org/page2.json": '{"error": "Too many requests"}',
        "blank@a.org/page1.json": accounts(7),
        "blank@a.org/page2.json": "",
        "gap@a.org/page1.json": accounts(40),
        "gap@a.org/page3.json": accounts(43),
        "pleroma@a.org.json": accounts(20, pleroma={}),
        "elsewhere@b.org.json": accounts(3),
    }
    found = read(spark, tmp_path / "followers_study", files)
    states = {row.owner.split("@")[1]: row.state for row in found.lists.frame.collect()}
    assert states == {
        **dict.fromkeys(["short", "ended"], "whole"),
        **dict.fromkeys(["stopped", "hidden", "pleroma"], "unproven"),
        **dict.fromkeys(["failed", "blank", "gap"], "failed"),
        "elsewhere": "remote",
    }
    assert found.followee_edges.count() == 83
    assert "2 files were left out" in caplog.text


@pytest.mark.parametrize(
    ("path", "of_followers"),
    [
        ("/followers_study/ann@a.org.json", False),
        ("/x/followers@a.org.json", False),
        ("/followers/ann@a.org/following.json", False),
        ("/x/ann@a.org/followers_page2.json", True),
        ("/x/ann@a.org.followers.json", True),
        ("/followers/ann@a.org/1.json", True),
    ],
)
def test_only_a_whole_word_in_the_right_place_reverses_a_mastodon_list(path, of_followers):
    assert mastodon.is_of_followers(path) == of_followers


def test_a_page_finds_its_owner_however_spark_would_split_the_file(spark, tmp_path):
    pages = [
        page
        for owner in range(30)
        for page in ({"records": [follow_record(f"o{owner}", "1")], "cursor": "c"}, {"records": []})
    ]
    with tuning.filled_in(spark, {"spark.sql.files.maxPartitionBytes": "250"}):
        assert read(spark, tmp_path, {"a.jsonl": lines(*pages)}).lists.whole.count() == 30
