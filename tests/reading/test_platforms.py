import json

import pytest
from helpers import shared

import cem_spark

DAY = "2024-02-14T00:00:0{}Z".format
ORIGINAL = {"id": "1", "author_id": "a", "created_at": DAY(0)}
RETWEET = {
    "id": "2",
    "author_id": "b",
    "created_at": DAY(5),
    "referenced_tweets": [{"type": "retweeted", "id": "1"}],
}
QUOTE = {
    **RETWEET,
    "id": "3",
    "author_id": "c",
    "referenced_tweets": [{"type": "quoted", "id": "1"}],
}


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def v1(pid, user, second):
    return {
        "id_str": pid,
        "user": {"id_str": user},
        "created_at": f"Wed Feb 14 00:00:0{second} +0000 2024",
    }


def toot(pid, user, second, reblog=None):
    return {
        "id": "9",
        "uri": pid,
        "account": {"url": user},
        "created_at": DAY(second),
        "reblog": reblog,
    }


def skeet(kind, operation="create"):
    record = {"subject": {"uri": "at://a/app.bsky.feed.post/1"}}
    commit = {
        "operation": operation,
        "collection": f"app.bsky.feed.{kind}",
        "rkey": "2",
        "record": record,
    }
    return {"did": "b", "time_us": 1_707_868_805_000_000, "kind": "commit", "commit": commit}


# In each, b reposts a post of a's, which has no row of its own.
EXPORTS = [
    ("twitter-v1", lines({**v1("2", "b", 5), "retweeted_status": v1("1", "a", 0)}, {"delete": {}})),
    (
        "twitter-v2",
        lines({"data": [RETWEET, QUOTE], "includes": {"tweets": [ORIGINAL]}}, {"meta": {}}),
    ),
    ("twitter-v2", lines({"data": RETWEET, "includes": {"tweets": [ORIGINAL]}}, {"data": QUOTE})),
    (
        "twitter-v2",
        lines({**RETWEET, "referenced_tweets": [{"type": "retweeted", **ORIGINAL}]}, QUOTE),
    ),
    (
        "twarc-csv",
        "id,referenced_tweets.retweeted.id,author_id,retweeted_user_id,created_at\n"
        f"2,1,b,a,{DAY(5)}\n3,,c,,{DAY(6)}\n",
    ),
    (
        "bluesky",
        "// a comment\n" + lines(skeet("like"), skeet("repost"), skeet("repost", "delete")),
    ),
    ("mastodon", json.dumps([toot("2", "b", 5, toot("1", "a", 0)), toot("3", "c", 6)])),
]


@pytest.mark.parametrize(("name", "content"), EXPORTS, ids=[name for name, _ in EXPORTS])
@pytest.mark.system
def test_originals_are_recovered_from_their_reposts(spark, tmp_path, name, content):
    (tmp_path / "export").write_text(content)
    trace = cem_spark.read_trace(spark, tmp_path / "export")
    found = trace.statistics
    assert [source["format"] for source in found["input"]] == [name]
    assert sorted(trace.episodes.select("uid", "before").collect()) == [("a", 0), ("b", 1)]
    assert found["last_time"] == DAY(5)
    assert found["rows"] + found["recovered_originals"] == 2 + sum(found["dropped"].values())


@pytest.mark.system
def test_netinf_cascades_and_their_network(spark, tmp_path):
    nodes = "0,zero\n1,one\n2,two\n\n"
    (tmp_path / "cascades").write_text(nodes + "2,1.5,0,0.0,1,0.25\n7;1,3.0,2,1e-1\n")
    (tmp_path / "network").write_text(nodes + "0,1\n1,2\n")
    trace = cem_spark.read_trace(spark, tmp_path / "cascades")
    assert sorted(trace.pair_counts.collect()) == [
        ("0", "1", 1),
        ("0", "2", 1),
        ("1", "2", 1),
        ("2", "1", 1),
    ]
    found = cem_spark.evaluate(trace, str(tmp_path / "network"))
    assert (found["edges"], found["unexplained_reposts"]) == (2, 1)


SAMPLES = {
    "twitter_v1.jsonl": (60, 60, 1),
    "twitter_v2_pages.jsonl": (100, 67, 39),
    "twitter_v2_flat.jsonl": (60, 28, 21),
    "twitter_v2_stream.jsonl": (8, 0, 0),
    "twarc.csv": (100, 67, 39),
    "bluesky_jetstream.jsonl": (152, 15, 15),
    "mastodon.json": (43, 4, 4),
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.system
def test_public_samples(spark, name):
    found = cem_spark.read_trace(spark, shared(f"formats/{name}")).statistics
    dropped = found["dropped"]
    reposts = found["reposts"] + dropped["self_repost"] + dropped["repeated_repost"]
    rows, expected_reposts, posts = SAMPLES[name]
    assert (found["rows"], reposts) == (rows, expected_reposts)
    # A post that only its author reposted is no episode.
    assert posts - dropped["self_repost"] <= found["episodes"] <= posts
    assert dropped.get("bad_json", 0) == ("v2_stream" in name)


@pytest.mark.system
def test_public_samples_without_originals(spark):
    shares = shared("formats/coortweet.csv")
    with pytest.raises(cem_spark.InputError, match="--first-sharer"):
        cem_spark.infer(cem_spark.read_trace(spark, shares))
    found = cem_spark.read_trace(spark, shares, first_sharer=True).statistics
    assert (found["rows"], found["episodes"] + found["dropped"]["never_reposted"]) == (1500, 589)
    cascades = cem_spark.read_trace(spark, shared("formats/netinf_cascades.txt"))
    assert (
        cem_spark.evaluate(cascades, str(shared("formats/netinf_network.txt")))["feasible_episodes"]
        == 1
    )
