"""The field's own formats. In each, u posts, and v and then w repost."""

import json
import zipfile

import pandas as pd
import pytest
from helpers import pairs_of

import cem_spark
from cem_spark.follows.edge_lists import read_edge_list
from cem_spark.reading import files as reading_files
from cem_spark.reading.platforms import cascades, nostr
from cem_spark.reading.trace_reader import read_rows
from cem_spark.settings import ReadOptions
from cem_spark.spark.workspace import Workspace

T = 1709280000
TIMES = {"u": T, "v": T + 60, "w": T + 90}
TABLE = pd.DataFrame(
    {"post_id": [1, 2, 3], "t": TIMES.values(), "uid": [*TIMES], "rid": [None, 1, 1]}
)


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def iso(user):
    return pd.Timestamp(TIMES[user], unit="s").isoformat() + "Z"


def uri(user, kind):
    return f"at://{user}/app.bsky.feed.{kind}/1"


def record(user, kind):
    value = {"created_at": iso(user), "subject": {"uri": uri("u", "post")}}
    return {"uri": uri(user, kind), "value": value}


def feed_item(user):
    post = {"uri": uri("u", "post"), "indexed_at": iso("u"), "author": {"did": "u"}}
    reason = {"by": {"did": user}, "indexed_at": iso(user), "uri": None}
    return {"post": post, "reason": None if user == "u" else reason}


def tweet(user):
    own = {"id_str": f"1{user}", "created_at": iso(user), "user": {"id_str": user}}
    return own if user == "u" else {**own, "retweeted_status": tweet("u")}


def event(user, kind, content=""):
    tags = [["p", "u"], ["e", "u1"]] * (user != "u")
    own = {"id": f"{user}{kind}", "pubkey": user, "created_at": TIMES[user], "kind": kind}
    return {**own, "tags": tags, "content": content}


def note(pid, user, **more):
    own = {"id": pid, "createdAt": iso(user), "userId": user, "text": None, "fileIds": []}
    return {**own, "renoteId": None if user == "u" else "1", **more}


FILES = {
    "pairs": {"c.txt": f"u {T},w {T + 90},v {T + 60},\n"},
    "paths": {"c.txt": f"7\tu\t{T}\t3\tu/v/w:90 u:0 u/v:60\n"},
    **{o: {"t.json": TABLE.to_json(orient=o)} for o in ("columns", "split", "index")},
    "lists": {
        "t.json": json.dumps({c: json.loads(TABLE[c].to_json(orient="values")) for c in TABLE})
    },
    "listRecords": {
        "r.jsonl": lines(
            {"records": [record("u", "post"), record("v", "repost"), record("v", "like")]},
            {"records": [record("w", "repost")], "cursor": "x"},
            {"records": []},
        )
    },
    "sdk": {"f.jsonl": lines({"feed": list(map(feed_item, TIMES))})},
    "fakenewsnet": {
        "a/news content.json": '{"url": "x", "text": "words"}',
        "a/tweets/1.json": json.dumps(tweet("u")),
        "a/retweets/1.json": json.dumps({"retweets": [tweet("v"), tweet("w")]}),
        "a/retweets/2.json": '{"retweets": []}',
        "a/retweets/3.json": '{"retweets": []}',
        "user_timeline_tweets/5.json": json.dumps([tweet("v") | {"id_str": "9"}]),
        "user_followers/5.json": '{"user_id": 5, "followers": [6]}',
    },
    "nostr": {
        "e.jsonl": lines(
            event("v", 6, json.dumps(event("u", 1))), event("w", 6), event("v", 7), event("w", 1)
        )
    },
    "misskey": {
        "n.json": json.dumps(
            [
                note("1", "u"),
                note("2", "v"),
                note("3", "w"),
                note("4", "v", text="no"),
                note("5", "w", fileIds=["f"]),
                note("6", "w", isHidden=True),
            ]
        )
    },
    "a nostr relay": {
        "e.jsonl": lines(
            *(["EVENT", "s", event(user, 1 if user == "u" else 6)] for user in TIMES), ["EOSE", "s"]
        )
    },
    "misskey's stream": {
        "n.jsonl": lines(
            *(
                {"type": "channel", "body": {"type": "note", "body": note(str(pid), user)}}
                for pid, user in enumerate(TIMES, 1)
            ),
            {"type": "noteUpdated", "body": {"type": "reacted", "body": {"userId": "v"}}},
        )
    },
}


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)
    return str(folder)


@pytest.mark.parametrize("name", FILES)
def test_no_flags_are_needed(spark, tmp_path, name):
    found = read_rows(spark, write(tmp_path, FILES[name]), ReadOptions(), Workspace())
    rows = found.rows.collect()
    reposts = sorted((row.uid, row.t // 10**9) for row in rows if row.rid)
    assert reposts == [("v", T + 60), ("w", T + 90)]
    (rid,) = {row.rid for row in rows if row.rid}
    assert {(row.uid, row.t) for row in rows if row.pid == rid and row.t} == {("u", T * 10**9)}
    assert not found.counts.malformed


@pytest.mark.parametrize(
    "line",
    ["b 5,a 5,c 7,", "b a 5,c 7", "b 5;a 5;c 7", "b,5 a,5 c,7", "9 b,5 a,5 c,7", "9\tb:5 a:5 c:7"],
)
def test_a_line_may_join_its_pairs_in_several_ways(line):
    assert cascades.format_of([line]) == cascades.PAIRS
    assert [(post.uid, post.t) for post in cascades.pairs(cascades.trimmed(line), "")] == [
        ("b", "5"),
        ("a", "5"),
        ("c", "7"),
    ]


@pytest.mark.parametrize(
    "line", ["1 5 a -1", "1,5,a,", "1,2024-01-01 10:30,a,2", "a 5", "1\t5\ta\t3\tx"]
)
def test_a_table_is_no_cascade(line):
    assert cascades.format_of([line]) is None


@pytest.mark.system
def test_paths_are_recorded_parents(spark, tmp_path):
    result = cem_spark.infer(cem_spark.read_trace(spark, write(tmp_path, FILES["paths"])))
    assert pairs_of(result.edges.where("recorded")) == {("u", "v"), ("v", "w")}


def script(name, *ids):
    return f"window.YTD.{name}.part0 = " + json.dumps([{name: {"accountId": i}} for i in ids])


@pytest.mark.connect
def test_an_x_archive_is_its_owners_list(spark, tmp_path):
    def read():
        return read_edge_list(spark, str(tmp_path), ReadOptions(), Workspace(), "known", None)

    write(
        tmp_path,
        {"2/following.js": script("following", "1"), "4/following.js": script("following")},
    )
    with zipfile.ZipFile(tmp_path / "twitter-2024.zip", "w") as archive:
        archive.writestr("data/account.js", script("account", "3"))
        archive.writestr("data/following.js", script("following", "1"))
        archive.writestr("data/following-part1.js", script("following", "2"))
        archive.writestr("assets/a.png", bytes(100))
    with zipfile.ZipFile(tmp_path / "twitter-2025.zip", "w") as archive:
        archive.writestr("data/account.js", script("account", "5"))
        archive.writestr("data/following.js", script("following", "4"))
    write(tmp_path, {"more.csv": "src,dst\n8,9\n"})
    found = read()
    assert pairs_of(found.rows) == {("1", "2"), ("1", "3"), ("2", "3"), ("4", "5"), ("8", "9")}
    assert {row.owner for row in found.lists.whole.collect()} == set("2345")

    write(tmp_path, {"mine/following.js": script("following", "1")})
    with pytest.raises(cem_spark.InputError, match="does not name that user"):
        read()


def test_an_unknown_delay_costs_only_its_own_repost():
    rows = cascades.paths(f"7\tu\t{T}\t3\tu:0 u/v:-1 u/w:90")
    assert [(row.uid, row.t) for row in rows] == [("u", str(T)), ("v", None), ("w", str(T + 90))]


@pytest.mark.parametrize("marker", [[], ["mention"]])
def test_the_author_in_an_e_tag_outranks_the_last_p_tag(marker):
    tags = [["e", "1", "wss://relay.example", *marker, "a" * 64], ["p", "b" * 64]]
    _, original = nostr.posts({**event("v", "6"), "tags": tags})
    assert original.uid == "a" * 64


def test_only_a_few_of_fakenewsnets_files_are_opened_on_the_driver(spark, tmp_path, monkeypatch):
    files = {f"{n}/tweets/{n}.json": json.dumps(tweet("u") | {"id_str": str(n)}) for n in range(9)}
    opened, detect = [], reading_files.detect
    monkeypatch.setattr(reading_files, "detect", lambda *a: opened.append(a[1]) or detect(*a))
    files["user_timeline_tweets/5.json"] = json.dumps([tweet("v")])
    found = read_rows(spark, write(tmp_path, files), ReadOptions(), Workspace())
    assert (len(opened), found.counts.rows) == (1, 9)
    assert "1 files of user_timeline_tweets" in found.left_out.warnings[0]


@pytest.mark.system
def test_captures_of_two_misskey_servers_are_refused(spark, tmp_path):
    copy = note("b1", "u", userId="u on b", uri="https://a.example/notes/1")
    on_b = lines(note("b2", "v", renoteId="b1", renote=copy), copy)
    assert cem_spark.read_trace(spark, write(tmp_path, {"b": on_b})).statistics["reposts"] == 1
    with pytest.raises(cem_spark.InputError, match="several Misskey servers"):
        cem_spark.read_trace(spark, write(tmp_path, {"a": lines(note("1", "u"), note("2", "w"))}))


@pytest.mark.system
def test_a_telegram_album_is_one_repost(spark, tmp_path):
    rows = ["id,date,channel_id,fwd_channel_id,fwd_channel_post,grouped_id"]
    rows += [f"{n},{T},u,,,5" for n in (9, 10, 11)] + [f"12,{T},u,,,"]
    rows += [f"{n},{T + 60},v,u,{n},1.3e+16" for n in (9, 10, 11)] + [f"12,{T + 60},v,u,12,"]
    trace = cem_spark.read_trace(spark, write(tmp_path, {"t.csv": "\n".join(rows)}))
    assert {row.episode for row in trace.episodes.collect()} == {"u/9", "u/12"}
    assert trace.statistics["dropped"]["repeated_repost"] == 2


def test_a_nostr_follow_list_replaces_the_earlier_ones(spark, tmp_path):
    def follows(user, later, *followees):
        tags = [*(["p", own, ""] for own in followees), ["t", "topic"]]
        return ["EVENT", "s", event(user, 3) | {"created_at": T + later, "tags": tags}]

    events = follows("v", 9, "u"), follows("v", 0, "w"), follows("w", 0, "u"), follows("w", 1)
    path = write(tmp_path, {"e.jsonl": lines(*events, event("u", 1), ["EOSE", "s"])})
    found = read_edge_list(spark, path, ReadOptions(), Workspace(), "known", None)
    assert pairs_of(found.edges) == {("u", "v")}
    assert {row.owner for row in found.lists.whole.collect()} == {"v", "w"}
