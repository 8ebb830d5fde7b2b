"""Users who are excluded, and graphs under pseudonyms."""

import csv
import hashlib
import hmac
import json

import networkx as nx
import pytest
import reference
from helpers import frame, pairs_of, stored, text_of, write_csv

import cem_spark
from cem_spark.results.folder import Folder
from cem_spark.spark.scratch import Scratch

UID, NAME = "did:plc:secret", "hidden.example"
OTHERS = reference.random_rows(3, users=8, posts=30, strangers=0)
POST, _, AUTHOR, _ = next(row for row in OTHERS if row[3] is None)
# pid, t, uid, rid, author, via, via_user
THEIRS = [
    (f"at://{UID}/1", 0, UID, "", "", "", ""),
    ("a", 5, AUTHOR, f"at://{UID}/1", UID, "", ""),
    ("b", 6, "lone", f"at://{UID}/2", UID, "", ""),  # recovered
    ("c", 7, "lone", f"at://{UID}/3", "", "", ""),  # its original is unknown
    (f"at://{UID}/4", 1, UID, POST, "", "", ""),
    ("d", 900, "late", f"at://{UID}/4", "", "", ""),  # a repost of their repost stays
    ("e", 901, "later", POST, "", "", UID),
    ("f", 902, "last", POST, "", f"at://{UID}/5", ""),
    (f"at://{UID}/6", "never", UID, POST, "", "", ""),
]
LEFT = [*OTHERS, ("d", 900, "late", POST), ("e", 901, "later", POST), ("f", 902, "last", POST)]


@pytest.mark.system
@pytest.mark.connect
def test_an_excluded_user_is_in_no_file_at_any_time(cli, tmp_path, monkeypatch):
    def write(name, header, rows):
        with (tmp_path / name).open("w") as file:
            csv.writer(file).writerows([header.split(), *rows])
        return tmp_path / name

    rows = [*THEIRS, *((*row, "", "", "") for row in OTHERS)]
    named = [(*row, NAME if row[2] == UID else f"name {row[2]}") for row in rows]
    trace = write("t.csv", "pid t uid rid retweeted_user_id via via_user name", [*named, [NAME]])
    profiles = write("p.csv", "uid followers name", [(UID, 9, NAME), (AUTHOR, 3, "someone")])
    truth = write("g.csv", "src dst", [(UID, AUTHOR), (AUTHOR, UID), *reference.star(OTHERS)])
    out, listed = tmp_path / "out", write("x.txt", UID, [])
    command = "infer", trace, "--out", out, "--previous", out, "--overwrite", "--report"
    command += "--profiles", profiles, "--truth", truth, "--status", out / "status.json"
    assert cli(*command, "--method", "timed").code == 0
    assert (UID in text_of(out), NAME in text_of(out)) == (True, True)

    written, write_checkpoint, publish = [], Scratch.write, Folder.publish
    staged = out / "_cem_spark" / "staged"

    def watched_write(scratch, frame, name):
        """Reads only the checkpoints of that name, since others may be half written."""
        result = write_checkpoint(scratch, frame, name)
        written.extend(map(text_of, staged.glob(f"frames/{name}-*")))
        return result

    def watched_publish(folder, summary):
        written.append(text_of(staged))
        return publish(folder, summary)

    monkeypatch.setattr(Scratch, "write", watched_write)
    monkeypatch.setattr(Folder, "publish", watched_publish)
    done = cli(*command, "--method", "timed", "--exclude-users", listed)
    assert done.code == 0
    assert len(written) > 5
    everything = "".join([*written, text_of(out), done.out, done.err])
    assert ("later" in "".join(written), "secret" in everything, NAME in everything) == (
        True,
        False,
        False,
    )

    summary = json.loads((out / "summary.json").read_text())
    assert summary["excluded"] == {"listed": 1, "unmatched": 0, "rows": 5, "profiles": 1}
    assert summary["edge_lists"]["truth"]["excluded_entries"] == 2
    assert summary["previous"]["excluded_edges"] >= 3
    total = summary["kept_rows"] + sum(summary["dropped"].values())
    assert summary["rows"] + summary["recovered_originals"] == total
    assert summary["reposts"] == len(list(reference.reposts(LEFT)))
    assert [reason for reason, _ in stored(out, "rejected")] == ["bad_time", "wrong_cell_count"]

    refused = cli("inspect", trace, "--exclude-users", write("names.txt", NAME, []))
    assert (refused.code, "holds the names of 1 users" in refused.error) == (2, True)
    (tmp_path / "nobody.txt").write_text("")
    assert "0 users listed" in cli("inspect", trace, "--exclude-users", tmp_path / "nobody.txt").out


@pytest.mark.parametrize("first_sharer", [False, pytest.param(True, marks=pytest.mark.system)])
def test_excluding_users_equals_deleting_their_rows(spark, first_sharer):
    rows = [row for row in OTHERS if row[3] or not first_sharer]
    gone = {AUTHOR, next(row[2] for row in rows if row[3] and row[2] != AUTHOR)}
    whole = cem_spark.prepare(frame(spark, rows), first_sharer=first_sharer)
    found = cem_spark.infer(whole, exclude_users=gone, method="star")
    rest = [row for row in rows if row[2] not in gone]
    expected = cem_spark.prepare(frame(spark, rest), first_sharer=first_sharer).statistics
    assert found.summary["trace_fingerprint"] == expected["trace_fingerprint"]
    assert found.summary["reposts"] < whole.statistics["reposts"]


def test_an_excluded_user_leaves_mastodons_lists_under_any_address(cli, tmp_path):
    (tmp_path / "lists").mkdir()
    gone = ["Ann@social.example.org", "ann@example.org", "ann@elsewhere.net"]
    follows = {"bob@example.org": [*gone, "ann@other.org"], "ANN@example.org": ["bob@example.org"]}
    for owner, followees in follows.items():
        lines = ["Account address,Show boosts", *(f"{address},true" for address in followees)]
        (tmp_path / "lists" / f"{owner}.csv").write_text("\n".join(lines))
    (tmp_path / "x.txt").write_text("https://social.example.org/@ann\nann@elsewhere.net\n")
    flags = "--out", tmp_path / "g.csv", "--exclude-users", tmp_path / "x.txt"
    assert cli("export", tmp_path / "lists", *flags).code == 0
    with (tmp_path / "g.csv").open() as file:
        edges = [(row["src"], row["dst"]) for row in csv.DictReader(file)]
    assert edges == [("https://other.org/@ann", "https://example.org/@bob")]


@pytest.mark.parametrize(
    ("flag", "header"),
    [
        ("--truth", "src,dst"),
        ("--known", "src,dst"),
        ("--known-users", "uid,note"),
        ("--profiles", "uid,name"),
        ("--exclude-users", "uid,note"),
        ("export", "src,dst"),
    ],
)
@pytest.mark.system
def test_the_error_about_a_damaged_list_names_no_excluded_user(cli, tmp_path, flag, header):
    bad, status = tmp_path / "bad.csv", tmp_path / "status.json"
    bad.write_text(
        f"{header}\n" + f"{UID},bob\n" * 5 + (f",{UID}\n" if "uid" in header else f"{UID},\n") * 3
    )
    (tmp_path / "x.txt").write_text(UID)
    (tmp_path / "known.csv").write_text("src,dst\nann,bob\n")
    flags = {"--exclude-users": tmp_path / "x.txt", "--status": status}
    if flag == "export":
        command = "export", bad, "--out", tmp_path / "g.csv"
    else:
        command = "infer", write_csv(tmp_path / "t.csv", OTHERS), "--out", tmp_path / "out"
        flags |= {"--known": tmp_path / "known.csv"} if flag == "--known-users" else {}
        flags[flag] = bad
    done = cli(*command, *(word for pair in flags.items() for word in pair))
    assert "3 of the" in done.error
    assert "secret" not in done.out + done.err + status.read_text()


@pytest.mark.connect
@pytest.mark.system
def test_pseudonyms_keep_the_graph_and_nothing_else(spark, cli, tmp_path):
    def hidden(uid):
        return hmac.new(b"0123456789abcdef", uid.encode(), hashlib.sha256).hexdigest()[:32]

    edges = spark.sql(
        "select src, dst, timestamp_seconds(1700000000) as first_used "
        "from values ('ann', 'bob'), ('bob', 'cy'), ('cy', 'di') as t(src, dst)"
    )
    users = edges.selectExpr("explode(array(src, dst)) as uid").distinct()
    users = users.selectExpr(
        "uid", "upper(uid) as name", "4711L as profile_followers", "1L as posts"
    )
    result, key = cem_spark.Result(edges, {}, users=users, profiles=users), tmp_path / "key"
    key.write_text("0123456789abcdef\n")
    cem_spark.export(result, tmp_path / "g.graphml", pseudonyms=key, exclude_users=["di"])
    graph = nx.read_graphml(tmp_path / "g.graphml")
    assert list(graph.nodes(data=True)) == [
        (uid, {"label": uid, "posts": 1}) for uid in sorted(map(hidden, ["ann", "bob", "cy"]))
    ]
    assert {time for *_, time in graph.edges(data="first_used")} == {"2023-11-14T00:00:00Z"}

    (tmp_path / "plain.csv").write_text("src,dst\nann,bob\nbob,cy\n")
    command = "export", tmp_path / "plain.csv", "--pseudonyms", key, "--out"
    assert cli(*command, tmp_path / "g.csv").code == 0
    assert pairs_of(spark.read.csv(str(tmp_path / "g.csv"), header=True)) == set(graph.edges)
    assert cli(*command, key, "--to", "csv", "--overwrite").code == 2
    key.write_text("short")
    assert "openssl rand" in cli(*command, tmp_path / "h.csv").error
