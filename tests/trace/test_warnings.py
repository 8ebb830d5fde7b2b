"""Traces that would be misread in silence."""

import pytest
from helpers import frame, write_csv

import cem_spark

CHANNELS = "id,t,uid,rid,whose\n5,1,a,,\n5,2,b,,\n6,3,c,5,a\n6,4,d,5,b\n7,5,d,5,e\n"
BIG = 1_500_000_000_000_000_123


def episodes_of(trace):
    return {(row.episode, row.uid, row.before) for row in trace.episodes.collect()}


@pytest.mark.connect
@pytest.mark.system
def test_colliding_ids_are_counted_or_told_apart_by_their_author(spark, tmp_path, caplog):
    (tmp_path / "t.csv").write_text(CHANNELS + "5,1,a,,\n")
    dropped = cem_spark.read_trace(spark, tmp_path / "t.csv").statistics["dropped"]
    assert (dropped["colliding_pid"], dropped["repeated_pid"]) == (2, 1)
    assert "'5' with users 'a' and 'b'" in caplog.text
    caplog.clear()
    trace = cem_spark.read_trace(spark, tmp_path / "t.csv", columns="author=whose")
    assert episodes_of(trace) == {
        (f"{author}/5", user, int(user != author))
        for author, reposter in ("ac", "bd", "ed")
        for user in (author, reposter)
    }
    assert "sharing a pid" not in caplog.text


def test_a_forward_from_an_unseen_channel_does_not_go_to_another_with_that_id(spark, tmp_path):
    header = "message_id,date,channel_id,fwd_channel_id,fwd_channel_post\n"
    (tmp_path / "t.csv").write_text(header + "5,1,11,,\n9,2,22,33.0,5.0\n")
    assert episodes_of(cem_spark.read_trace(spark, tmp_path / "t.csv")) == {
        ("33/5", "33", 0),
        ("33/5", "22", 1),
    }


@pytest.mark.parametrize(
    ("pid", "rid", "cause"),
    [
        (str(BIG), str(BIG - 23), f"'{BIG - 23}'.*'{BIG}' by rounding"),
        ("abc", "t3_abc", "by the prefix 't3_'"),
        ("p", "r", "own id"),
        ("18", "8", "'8' matches no pid; the nearest is '18'.*author=NAME"),
    ],
)
@pytest.mark.system
def test_unmatched_reposts_name_their_cause_and_never_first_sharers(spark, pid, rid, cause):
    with pytest.raises(cem_spark.InputError, match=cause) as raised:
        cem_spark.infer(frame(spark, [(pid, 0, "a", None), ("r", 1, "b", rid)]))
    assert "--first-sharer" not in str(raised.value)


@pytest.mark.system
def test_loss_ties_and_a_rare_respelling_are_warnings_in_the_summary(spark):
    rows = [("p", 0, "Ann", None), ("1", 0, "ann", "p")]
    rows += [(f"r{i}", 0, f"u{i}", "p" if i < 50 else "gone") for i in range(59)]
    lost, tied, case = cem_spark.infer(frame(spark, rows), method="star").summary["warnings"]
    assert "60 reposts are lost (9 unknown_original)" in lost
    assert tied.startswith("51 of the 51 reposts tie")
    assert "'Ann' and 'ann'" in case


def test_strict_fails_when_reposts_are_taken_for_originals(cli, tmp_path):
    rows = [("p", 0, "a", None), ("1", 1, "b", "p"), ("2", 2, "c", None), ("3", 3, "d", None)]
    trace = write_csv(tmp_path / "t.csv", rows)
    marks = ["is_retweet", "False", "True", "True", "True"]
    marked = zip((tmp_path / "t.csv").read_text().splitlines(), marks, strict=True)
    (tmp_path / "t.csv").write_text("".join(f"{line},{mark}\n" for line, mark in marked))
    done = cli("infer", trace, "--out", tmp_path / "out", "--strict")
    assert done.code == 3
    assert "2 reposts_as_originals" in done.error
    assert "marked as reposts but name no post" in done.err
