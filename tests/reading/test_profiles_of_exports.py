"""Each format's profiles. In all of them, user 1 is `ann`, with 30 followers and 4 followees."""

import json

import pyarrow as pa
import pytest

from cem_spark.reading import profile_values
from cem_spark.reading.trace_reader import read_rows
from cem_spark.settings import ReadOptions
from cem_spark.spark.workspace import Workspace

T = "2024-02-14T09:00:00Z"
V1 = {"followers_count": 30, "friends_count": 4, "screen_name": "ann", "following": False}
V2 = {"id": "1", "username": "ann", "public_metrics": {"followers_count": 30, "following_count": 4}}
TWEET = {"id": "9", "created_at": T, "author_id": "1", "conversation_id": "9"}
RECORDS = {
    "v1": {"id_str": "9", "created_at": T, "user": {"id_str": "1", **V1}},
    "v2 page": {"data": [TWEET], "includes": {"users": [V2]}},
    "v2 flat": {**TWEET, "author": V2},
    "snscrape": {
        **{"id": 9, "date": T, "retweetedTweet": None},
        "user": {"id": 1, "username": "ann", "followersCount": 30, "friendsCount": 4},
    },
    "zeeschuimer": {
        "legacy": {"id_str": "9", "created_at": T, "user_id_str": "1"},
        "core": {"user_results": {"result": {"legacy": V1}}},
    },
    "mastodon": {
        **{"uri": "9", "created_at": T},
        "account": {"url": "1", "acct": "ann", "followers_count": 30, "following_count": 4},
    },
    "bluesky": {
        "post": {
            **{"uri": "9", "indexedAt": T},
            "author": {"did": "1", "handle": "ann", "followersCount": 30, "followsCount": 4},
        }
    },
    "plain": {"pid": 9, "t": T, "uid": 1, "rid": None, "user": V1},
}
TABLES = {
    "twarc": "author.public_metrics.followers_count,author.public_metrics.following_count,"
    "author.username",
    "minet": "user_followers,user_friends,user_screen_name",
    "archive": "follower_count,following_count,handle",
}


def read(spark, path):
    found = read_rows(spark, str(path), ReadOptions(), Workspace())
    assert not found.counts.malformed
    return [tuple(row) for row in found.profiles.select("uid", *profile_values.ROLES).collect()]


def test_every_format(spark, tmp_path):
    for name, record in RECORDS.items():
        (tmp_path / f"{name}.jsonl").write_text(json.dumps(record))
    for name, header in TABLES.items():
        (tmp_path / f"{name}.csv").write_text(f"pid,t,uid,rid,{header}\n9,{T},1,,30,4,ann\n")
    assert read(spark, tmp_path) == [("1", 30, 4, "ann")] * (len(RECORDS) + len(TABLES))


def test_no_profile_can_cost_its_row(spark, tmp_path):
    (tmp_path / "a.csv").write_bytes(b'pid,t,uid,rid,name,name\n9,5,1,,"Zo\xeb\nB",x\n')
    record = {"pid": 8, "t": 5, "uid": 2, "followers": [1, 2], "following": 3, "name": "\ud800"}
    (tmp_path / "b.jsonl").write_text(json.dumps(record))
    assert sorted(read(spark, tmp_path)) == [
        ("1", None, None, "Zo\ufffd B"),
        ("2", None, 3, "\ufffd"),
    ]


@pytest.mark.parametrize(
    ("texts", "count", "unreadable"),
    [
        (["1200", " 1200 ", "1,200", "1.200", "1 200", "1200.0", "1.2e+03"], 1200, 0),
        (["0", "0.0"], 0, 0),
        (["", "NA", "nan", None], None, 0),
        (["-1", "1.5", "1.2K", "true", "1e99", "inf"], None, 1),
    ],
)
def test_counts_as_people_spell_them(texts, count, unreadable):
    names, none = pa.array(["u"] * len(texts)), pa.nulls(len(texts), pa.int64())
    found = profile_values.profile_rows(names, none, pa.table({"followers": texts, "name": names}))
    assert found["followers"].to_pylist() == [count] * len(texts)
    assert found["unreadable"].to_pylist() == [unreadable] * len(texts)
