"""A result belongs to its inputs."""

import pytest
import reference
from helpers import frame, pairs_of, stored, write_csv

import cem_spark
from cem_spark.results.folder import Folder

MONDAY = [("p", 0, "a", None), ("1", 1, "b", "p"), ("2", 2, "c", "p"), ("3", 9, "d", "p")]
TUESDAY = [("p", 0, "x", None), ("1", 1, "y", "p")]


@pytest.mark.connect
@pytest.mark.system
def test_a_cached_result_does_not_stand_in_for_the_next(spark, tmp_path):
    how = {"out": tmp_path / "out", "overwrite": True, "method": "star"}
    monday = cem_spark.infer(frame(spark, MONDAY), **how).edges.cache()
    assert monday.count() == 3
    tuesday = cem_spark.infer(frame(spark, TUESDAY), edges_table="tuesdays", **how)
    for edges in tuesday.edges, cem_spark.load(spark, how["out"]).edges, spark.table("tuesdays"):
        assert pairs_of(edges) == {("x", "y")}
    spark.catalog.clearCache()


@pytest.mark.system
def test_a_result_that_a_kill_left_whole_is_not_taken_for_other_lists(
    cli, spark, tmp_path, monkeypatch
):
    posts, follows = cem_spark.simulate(spark, rows=3000, users=200, seed=5)
    trace = write_csv(tmp_path / "t.csv", [(p, t, u, r) for p, t, u, r in posts.collect()])
    true, known, out = pairs_of(follows), tmp_path / "known.csv", tmp_path / "out"

    def run(remainder):
        own = [f"{i},{j}\n" for i, j in true if int(j) % 2 == remainder]
        known.write_text("src,dst\n" + "".join(own))
        return cli("infer", trace, "--out", out, "--known", known, "--max-iterations", 1)

    def killed(folder):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "_move_in", killed)
        assert run(0).code == 130
    assert run(1).code == 0
    assert {int(row[1]) % 2 for row in stored(out) if row[6]} == {1}


@pytest.mark.connect
@pytest.mark.system
def test_users_and_explain_take_the_window_of_the_fit_or_name_the_other_trace(spark, caplog):
    posts = frame(spark, MONDAY)
    result = cem_spark.infer(cem_spark.prepare(posts, until="5"), method="star")
    assert sum(row.reposts for row in cem_spark.users(posts, result).collect()) == 2
    assert "fitted with --until 5" in caplog.text and "another trace" not in caplog.text
    assert cem_spark.explain(cem_spark.prepare(posts), result).count() == 3
    assert "another trace, of 2 reposts with --until 5. This one has 3" in caplog.text


@pytest.mark.system
def test_stored_profiles_and_parents_do_not_hide_the_traces_own(spark):
    def trace(name, via):
        rows = [(*row, name + row[2], via if row[2] == "c" else None) for row in MONDAY]
        return spark.createDataFrame(
            rows, "pid string, t long, uid string, rid string, name string, via string"
        )

    result = cem_spark.infer(trace("old ", "p"), method="timed", max_iterations=1)
    graph = spark.createDataFrame(sorted(reference.pair_counts(MONDAY)), "src string, dst string")
    result = cem_spark.Result(graph, result.summary, None, result.parents, None, result.profiles)
    newer = cem_spark.prepare(trace("new ", "1"))
    assert cem_spark.explain(newer, result).where("uid = 'c'").first().parent == "b"
    assert {row["name"][:3] for row in cem_spark.users(newer, result).collect()} == {"new"}
