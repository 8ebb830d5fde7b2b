import base64
import csv
import json
import re
from collections import Counter
from xml.etree import ElementTree

import networkx as nx
import pandas as pd
import pytest
import reference
from helpers import ROOT, pairs_of, stored, write_csv

import cem_spark
from cem_spark.analysis.users_table import COLUMNS
from cem_spark.runs.commands import COMMANDS

HOSTILE = ["<script>alert(1)</script>", "=cmd()", "$x^{$", "'@a", "007", "微博 & \x1b[31m"]


def hostile_rows(names):
    return [
        (f"p{post}.{i}", 10 * post + i, name, f"p{post}.0" if i else None)
        for post in range(6)
        for i, name in enumerate(names[post % 2 :])
    ]


@pytest.fixture
def paper(tmp_path):
    return write_csv(tmp_path / "paper.csv", reference.PAPER)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--epsilon", "0"], "--epsilon is 0.0; it must be at least"),
        (["--epsilon", "nan"], "finite"),
        (["--threshold", "2"], "at most 1"),
        (["--max-iterations", "x"], "invalid int"),
        (["--method", "best"], "one of cem, timed"),
        (["--since", "soon"], "--since is 'soon'"),
        (["--since", "9", "--until", "3"], "window is empty"),
        (["--since", "100"], "Widen --since"),
        (["--encoding", "rot13"], "name of an encoding"),
        (["--columns", "user=3"], "pid=NAME"),
        (["--config", "absent.toml"], "absent.toml"),
        (["--edges-table", "nowhere.edges"], "database nowhere"),
        (["--no-such-flag"], "--help"),
    ],
)
@pytest.mark.system
def test_a_bad_flag_gives_one_message_and_no_folder(cli, paper, tmp_path, arguments, cause):
    done = cli("infer", paper, "--out", tmp_path / "out", *arguments)
    assert (done.code, done.out) == (2, "")
    assert cause in done.error
    assert not (tmp_path / "out").exists()


def test_the_result_folder_is_the_contract(cli, tmp_path):
    rows = [*reference.PAPER, ("4", "never", "x", "1"), ("5", 3, "Frosso", "1")]
    trace, out = write_csv(tmp_path / "t.csv", rows), tmp_path / "out"
    done = cli("infer", trace, "--out", out, "--all-pairs", "--log", "json")
    summary = json.loads((out / "summary.json").read_text())
    assert sorted(p.name for p in out.iterdir()) == ["edges", "pairs", "rejected", "summary.json"]
    assert [row[:4] for row in stored(out, "pairs")] == [
        ("Frosso", "Anastasios", 1, 1.0),
        ("Frosso", "Phoebe", 1, 1.0),
        ("Phoebe", "Anastasios", 1, 0.0),
    ]
    assert [row[:7] for row in stored(out)] == [
        (*row, False, False) for row in stored(out, "pairs")[:2]
    ]
    assert "never" in stored(out, "rejected")[0][1]
    assert +Counter(summary["dropped"]) == {"bad_time": 1, "self_repost": 1}
    fixture = json.loads((ROOT / "tests/fixtures/result_v1/summary.json").read_text())
    assert set(fixture) <= set(summary)
    events = [json.loads(line) for line in done.err.splitlines()]
    assert [e["alpha"] for e in events if e["event"] == "pass"][-1] == summary["alpha"]
    assert "100% of episodes" in done.out

    strict = cli("infer", trace, "--out", tmp_path / "strict", "--strict", "--log", "json")
    assert strict.code == json.loads(strict.err.splitlines()[-1])["exit_code"] == 3


def test_the_settings_for_platforms_name_this_versions_wheel():
    text = "".join(file.read_text() for file in (ROOT / "conf").iterdir() if file.is_file())
    assert set(re.findall(r"cem_spark-([\d.]+)-py3", text)) == {cem_spark.__version__}


def test_every_command_has_a_job():
    jobs = "".join(path.read_text() for path in (ROOT / "jobs").glob("*.py"))
    assert sorted(re.findall(r'run\("(\w+)"\)', jobs)) == sorted(COMMANDS)


@pytest.mark.connect
@pytest.mark.system
def test_catalog_tables_in_and_out(cli, spark, paper, tmp_path):
    spark.read.csv(paper, header=True).write.saveAsTable("log")
    command = "infer", "table:log", "--edges-table", "follows", "--out"
    assert cli(*command, tmp_path / "a").code == 0
    assert pairs_of(spark.table("follows")) == {("Frosso", "Phoebe"), ("Frosso", "Anastasios")}
    assert "table follows exists" in cli(*command, tmp_path / "b").error
    assert re.search(r"Feasible episodes +100%", cli("evaluate", paper, "table:follows").out)
    assert cli("inspect", "table:absent").code == 2


def test_inspect(cli, tmp_path):
    text = cli("inspect", write_csv(tmp_path / "t.csv", [*reference.PAPER, ("9", 1, "x", "8")])).out
    for expected in (
        r"Read as csv",
        r"Reposts +2",
        r"unknown_original +1",
        "work: 2 candidate",
        r"about \d+ s and",
    ):
        assert re.search(expected, text)


@pytest.mark.connect
@pytest.mark.system
def test_evaluate_and_explain_a_foreign_edge_list(cli, paper, tmp_path):
    graph = tmp_path / "graph.csv"
    graph.write_bytes("Follower;Followee\r\nAnastasios;Phoebe\r\n".encode("utf-16"))
    text = cli("evaluate", paper, graph, "--truth", graph, "--out", tmp_path / "e").out
    assert re.search(r"Explained reposts +50.00%", text)
    assert re.search(r"1 +2 +Phoebe", text)
    assert [row[:3] for row in stored(tmp_path / "e", "unexplained")] == [("1", "2", "Phoebe")]

    graph.write_text("dst,score\nPhoebe,1\n")
    assert "no column for src" in cli("evaluate", paper, graph).error

    graph.write_text("Frosso Phoebe\nPhoebe Anastasios\nFrosso Anastasios\n")
    assert cli("explain", paper, graph, "--out", tmp_path / "x").code == 0
    assert [row[4:7] for row in stored(tmp_path / "x", "parents")] == [
        ("Frosso", 1, 0),
        ("Phoebe", 2, 1),
    ]
    tree = cli("explain", paper, graph, "--post", "3", "--picture", tmp_path / "tree.png").out
    assert "└── Phoebe  (1 s)\n    └── Anastasios  (2 s; 1 other" in tree
    assert (tmp_path / "tree.png").read_bytes().startswith(b"\x89PNG")
    assert (
        "No episode"
        in cli("explain", paper, graph, "--post", "0", "--picture", tmp_path / "n.png").error
    )


@pytest.mark.system
def test_compare_keeps_users_text_as_text(cli, spark, tmp_path):
    trace, out = write_csv(tmp_path / "t.csv", hostile_rows(HOSTILE)), tmp_path / "out"
    truth = tmp_path / "truth.csv"
    truth.write_text("src,dst\n=cmd(),007\n")
    done = cli("compare", trace, "--out", out, "--truth", truth)
    assert done.out.split()[:6] == ["cem", "timed", "star", "chain", "saito", "newman"]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;alert(1)" in page
    assert page.count("<script") == 1
    assert not re.search("\x1b|https?:", page)
    pictures = re.findall('base64,([^"]+)', page)
    assert len(pictures) == 9
    assert all(ElementTree.fromstring(base64.b64decode(p)).tag.endswith("svg") for p in pictures)
    star = cem_spark.load(spark, out / "methods" / "star")
    assert pairs_of(star.edges) == set(reference.star(hostile_rows(HOSTILE)))

    picture = tmp_path / "tree.svg"
    tree = cli("explain", trace, out / "methods" / "timed", "--post", "p0.0", "--picture", picture)
    assert "\x1b" not in tree.out
    assert "p = " in tree.out
    assert "$x^{$" in "".join(ElementTree.parse(picture).getroot().itertext())
    assert (
        "XML cannot" in cli("export", out / "methods" / "star", "--out", tmp_path / "g.gexf").error
    )
    assert not list(tmp_path.glob("g.*"))


@pytest.mark.system
def test_exports_open_elsewhere_with_every_id_intact(cli, tmp_path):
    trace, out = write_csv(tmp_path / "t.csv", hostile_rows(HOSTILE[:5])), tmp_path / "out"
    assert "report.html" in cli("infer", trace, "--out", out, "--report").out
    edges = {row[:2]: row[4] for row in stored(out)}
    for ending, read in (("graphml", nx.read_graphml), ("gexf", nx.read_gexf)):
        assert cli("export", out, "--out", tmp_path / f"g.{ending}").code == 0
        graph = read(tmp_path / f"g.{ending}")
        assert nx.get_edge_attributes(graph, "q") == edges
        for uid, *values in stored(out, "users"):
            assert [graph.nodes[uid].get(name) for name in COLUMNS[1:]] == values
    cli("export", out, "--out", tmp_path / "safe.csv")
    cli("export", out, "--out", tmp_path / "raw.csv", "--raw")
    assert {row[:2] for row in reference.read_csv(tmp_path / "raw.csv")} == set(edges)
    cells = {
        cell for row in csv.reader((tmp_path / "safe.csv").read_text().splitlines()) for cell in row
    }
    assert {"'=cmd()", "''@a"} <= cells
    assert re.search(r"Feasible episodes +100%", cli("evaluate", trace, tmp_path / "safe.csv").out)
    assert "--overwrite" in cli("export", out, "--out", tmp_path / "safe.csv").error


def test_simulate_is_seeded_and_its_graph_explains_its_trace(cli, tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert cli("simulate", "--out", tmp_path / name, "--rows", 8000, "--seed", seed).code == 0
    a, b, c = (reference.read_rows(tmp_path / name / "trace.csv") for name in "abc")
    assert a == b != c
    assert len(a) == 8000
    follows = reference.read_csv(tmp_path / "a" / "follows.csv")
    # Only a delay that rounds to no second at all can hide the true parent.
    assert len(reference.unexplained(a, follows)) <= 2
    followers = sorted(Counter(src for src, _ in follows).values())
    assert followers[-1] > 15 * followers[len(followers) // 2]


@pytest.mark.connect
@pytest.mark.system
def test_simulate_writes_the_same_in_parallel_as_parquet(cli, tmp_path):
    command = "simulate", "--out", tmp_path, "--rows", 500_100, "--users", 2000, "--overwrite"
    assert cli(*command).code == 0
    names = "trace", "follows"
    expected = [pd.read_csv(tmp_path / f"{name}.csv") for name in names]
    assert cli(*command, "--format", "parquet").code == 0
    assert len(list(tmp_path.glob("trace.*/part-*"))) == 2
    for name, table in zip(names, expected, strict=True):
        found = pd.read_parquet(tmp_path / f"{name}.parquet").astype("int64")
        assert found.sort_values(list(found), ignore_index=True).equals(table)
