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
def test_explain_takes_the_window_of_the_fit_also_with_a_late_row(spark, caplog):
    result = cem_spark.infer(cem_spark.prepare(frame(spark, MONDAY), until="5"), method="star")
    assert cem_spark.explain(frame(spark, MONDAY), result).count() == 2
    assert "fitted with --until 5" in caplog.text and "another trace" not in caplog.text
    assert cem_spark.explain(frame(spark, [*MONDAY, ("4", 3, "e", "p")]), result).count() == 3
    assert "another trace, of 2 reposts with --until 5. This one has 3" in caplog.text


@pytest.mark.system
def test_a_trace_that_the_result_does_not_describe_is_refused(spark):
    rows = reference.random_rows(2, users=10, posts=60, strangers=0)
    result = cem_spark.infer(frame(spark, rows), max_iterations=1)
    next_day = [(pid, t + 86_400, uid, rid) for pid, t, uid, rid in rows]
    half = [row for row in rows if row[1] < 3000]
    for other, cause in (next_day, "Only 0 of the"), (half, "and the result's had"):
        trace = cem_spark.prepare(frame(spark, other))
        with pytest.raises(cem_spark.InputError, match=f"{cause}.*RESULT/edges"):
            cem_spark.users(trace, result)
    evidence = cem_spark.explain(trace, result.edges, user="u1").collect()
    assert {row.q for row in evidence} == {None}  # cem's is no chance of a real follow
    assert cem_spark.evaluate(trace, result, path_sources=1)["explained_reposts"] == 1
    erased = cem_spark.explain(frame(spark, rows), result, exclude_users=["u1", "u2", "u3"])
    assert {row.uid for row in erased.collect()} == {"u0", *(f"u{k}" for k in range(4, 10))}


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
