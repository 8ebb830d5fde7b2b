"""What collectors write, and archives, as canonical rows. The fixtures all tell one story."""

import io
import json
import lzma
import zipfile

import pyarrow as pa
import pytest

import cem_spark
from cem_spark.reading import archives
from cem_spark.reading.archives import zstd
from cem_spark.reading.trace_reader import read_rows
from cem_spark.settings import ReadOptions
from cem_spark.spark.workspace import Workspace

A, B, C = "2024-03-01 08:00:00", "2024-03-01 08:05:00", "2024-03-01 08:09:00"
PLAIN = f"pid,t,uid,rid\n70,{A},u,\n81,{B},v,70\n92,{C},w,\n"


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def tweet(pid, user, t, **more):
    return {"id": pid, "author_id": user, "created_at": t, **more}


def scraped(pid, user, t, inner=None):
    return {"id": pid, "date": t, "user": {"id": user}, "retweetedTweet": inner}


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in {**members, "__MACOSX/._a": b"\0\0\0\0\0"}.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def long_window(data):
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 31})
    return packer.compress(data) + packer.flush()


TWINT = "id,created_at,date,time,user_id,user_rt_id,retweet_id,retweet_date\n"
POST = tweet("81", "v", B, referenced_posts=[{"type": "retweeted", "id": "70"}])
# In each, u posts 70 and v reposts it as 81; w's post 92 is no repost.
FILES = {
    "archive.csv": f"tweetid,userid,tweet_time,is_retweet,retweet_userid,retweet_tweetid\n"
    f"81,v,{B},True,u,70\n92,w,{C},False,,\n",
    "rtweet.csv": f"user_id,status_id,created_at,retweet_status_id,retweet_user_id\n"
    f"v,81,{B},70,u\nw,92,{C},NA,NA\n",
    "minet.csv": "id,timestamp_utc,user_id,retweeted_id,retweeted_user_id\n"
    "81,1709280300,v,70,u\n92,1709280540,w,,\n",
    "twarc.csv": f"id,created_at,tweet_type,retweet_or_quote_id,retweet_or_quote_user_id,user_id\n"
    f"81,{B},retweet,70,u,v\n92,{C},quote,70,u,w\n",
    "typed.jsonl": lines(
        {"id": 70, "t": A, "uid": " u", "type": ["odd"]},
        {"id": 81, "t": B, "uid": "v ", "parent_id": " 70 ", "type": "repost"},
        {"id": 92, "t": C, "uid": "w", "parent_id": 70, "type": "Quote"},
    ),
    "old twint.csv": TWINT + f"70,1709280000000,d,t,u,v,81,{B}\n92,1709280540000,d,t,w,,,\n",
    "new twint.csv": TWINT + f"81,{B} CET,d,t,v,u,70,{A} CET\n92,{C} CET,d,t,w,,,\n",
    "weibo.csv": f"id,用户id,完整日期,源用户id,源微博id\n81,v,{B},u,70\n92,w,{C},,\n",
    "snscrape.jsonl": lines(scraped(81, "v", B, scraped(70, "u", A)), scraped(92, "w", C)),
    "x.jsonl": lines(
        {"data": [POST, tweet("92", "w", C)], "includes": {"posts": [tweet("70", "u", A)]}}
    ),
    "academic.zip": zipped(
        **{
            "data_81.json": json.dumps([POST, tweet("92", "w", C)]),
            "users_81.json": json.dumps({"users": [], "tweets": [tweet("70", "u", A)]}, indent=1),
            "query": "words\n2024\n",
        }
    ),
    "t.csv.xz": lzma.compress(PLAIN.encode("utf-16")),
    "t.csv.zst": long_window(PLAIN[:30].encode()) + zstd.compress(PLAIN[30:].encode()),
    "two [1].zip": zipped(a=PLAIN.rpartition("92")[0], b=f'uid;rid;pid;t;x\rw;;92;{C};"a\rb"'),
}


def read(spark, folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_rows(spark, str(folder / name), ReadOptions(), Workspace()).rows.collect()


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.connect] * n.endswith("zip")) for n in FILES]
)
def test_no_flags_are_needed(spark, tmp_path, name):
    rows = read(spark, tmp_path, name, FILES[name])
    assert {(r.pid, r.uid, r.rid) for r in rows} == {
        ("70", "u", None),
        ("81", "v", "70"),
        ("92", "w", None),
    }
    assert [row.t for row in rows if row.rid] == [1709280300 * 10**9]


def test_blueskys_feeds_and_both_jetstreams_mix(spark, tmp_path):
    uri = "at://u/app.bsky.feed.post/1"
    commit = {"operation": "create", "collection": "app.bsky.feed.repost", "rkey": "2"}
    commit["record"] = {"subject": {"uri": uri}}
    post = {"uri": uri, "author": {"did": "u"}, "indexedAt": A}
    content = lines(
        {"did": "a", "time_us": 1709280300 * 10**6, "commit": commit},
        {"did": "b", "seq": 1, "time": B, **commit},
        {"$type": "message", "payload": {"did": "c", "seq": 2, "time": B, **commit}},
        {"feed": [{"post": post, "reason": {"by": {"did": "d"}, "indexedAt": B}}, {"post": post}]},
    )
    rows = read(spark, tmp_path, "sky", content)
    assert {(r.uid, r.rid, r.t) for r in rows if r.rid} == {
        (u, uri, 1709280300 * 10**9) for u in "abcd"
    }
    assert {(r.pid, r.uid) for r in rows if not r.rid} == {(uri, "u")}


LONG = "".join(f"{i},{i},u{i * 7919},0\n" for i in range(40_000)).encode()
REFUSED = {
    "cut.zst": (zstd.compress(LONG)[:-900], "cut short"),
    "cut.xz": (lzma.compress(LONG)[:-900], "cut short"),
    "not.zip": (PLAIN, "not what its name says"),
    "tweets.js": ("window.YTD.tweets.part0 = []", "archive, which cannot be used"),
    "keys.json": (lines({"id": 1, "x": 2}), "read as json.*its columns are 'id', 'x'\\."),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refused_with_the_cause(spark, tmp_path, name):
    with pytest.raises(cem_spark.InputError, match=REFUSED[name][1]):
        read(spark, tmp_path, name, REFUSED[name][0])


def test_an_archive_may_not_explode(monkeypatch, tmp_path):
    def unpacked(data):
        size = (tmp_path / "t.zst").write_bytes(zstd.compress(data))
        file = {"path": (tmp_path / "t.zst").as_uri(), "length": size}
        found = archives.lines(
            {("t.zst", "")}, "utf-8", False, [pa.RecordBatch.from_pylist([file])]
        )
        return [line for batch in found for line in batch["line"].to_pylist()]

    monkeypatch.setattr(archives, "CHUNK", 1000)
    monkeypatch.setattr(archives, "ALWAYS_ALLOWED", 0)
    assert unpacked(LONG) == LONG.splitlines()
    with pytest.raises(cem_spark.InputError, match="over 200 times"):
        unpacked(b"1,1,a,0\n" * 100_000)
