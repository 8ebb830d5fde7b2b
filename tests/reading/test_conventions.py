"""How a table marks its originals, its missing times and its kinds of rows."""

import pyarrow as pa
import pytest

import cem_spark
from cem_spark.reading import canonical, columns, kinds, paths, reposts
from cem_spark.reading.conventions import Conventions
from cem_spark.reading.sample import Sample
from cem_spark.reading.window import Window
from cem_spark.settings import ReadOptions


def converted(text, **options):
    """As a run reads a table whose rows are parted by spaces, but without Spark."""
    header, *rows = (row.split(",") for row in text.split())
    options = ReadOptions(**options)
    given, lacking = (
        columns.chosen(options.columns, columns.TRACE),
        columns.may_lack(columns.TRACE, options),
    )
    places = columns.locate(Sample(header, lambda: rows), columns.TRACE, given, "", (), lacking)
    table = pa.table({role: [row[place] for row in rows] for role, place in places.items()})
    raw = paths.picked(canonical.Raw(table, names={r: header[i] for r, i in places.items()}), given)
    marks = Conventions.of(options)
    while True:
        batch = reposts.trace_batch(marks, Window(), raw)
        if marks == (marks := marks.for_whole_trace(batch.seen, "t")):
            return batch


def rids(text, **options):
    return [
        row["rid"] for row in converted(text, **options).rows.to_pylist() if not row["recovered"]
    ]


def test_a_rid_of_0_is_an_original_unless_a_post_is_0():
    assert rids("pid,t,uid,rid 7,1,a,0 8,2,b,7") == [None, "7"]
    assert rids("pid,t,uid,rid 0,1,a,-1 8,2,b,0") == [None, "0"]
    assert rids("t,uid,rid 1,a,0 2,b,0 3,a,1", first_sharer=True) == ["0", "0", "1"]


def test_its_own_id_marks_an_original_only_where_nothing_else_does():
    assert rids("pid,t,uid,root_id 7,1,a,7 8,2,b,7") == [None, "7"]
    assert rids("pid,t,uid,rid 6,1,a, 7,1,a,7") == [None, "7"]


def test_a_time_of_minus_one_is_missing_unless_times_run_below_zero():
    batch = converted("pid,t,uid,rid 1,-1,a, 2,5,b,1 3,-1,c,1")
    assert (batch.rows["t"].to_pylist(), batch.undated) == ([None, 5 * 10**9], 1)
    assert batch.rejected["reason"].to_pylist() == ["bad_time"]
    assert converted("pid,t,uid,rid 1,-2,a, 2,-1,b,1").rows["t"].to_pylist() == [-2e9, -1e9]


def test_only_the_scientific_ids_that_r_writes_are_exact():
    assert rids("pid,t,uid,rid 1e+05,1,a, 2,2,b,1e+05 3,3,c,1.2e+07") == [
        None,
        "100000",
        "12000000",
    ]
    for rounded in ("9.06E+17", "1E+05", "1e+17", "1.23457e+08", "1.5e+00"):
        with pytest.raises(cem_spark.InputError, match="last digits are lost"):
            rids(f"pid,t,uid,rid 1,1,a,{rounded}")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("type", "post repost reply like quote"),
        ("what", "Tweet Retweeted Comment Favorite QuoteTweet"),
        ("y", "TYPE_POST TYPE_RECAST TYPE_REPLY REACTION_TYPE_LIKE TYPE_QUOTE"),
        ("x", "feed.post feed.repost feed.reply feed.like feed.quote"),
    ],
)
def test_replies_and_quotes_are_originals_and_likes_are_counted(name, words):
    rows = [f"{n},{n},u{n},{'1' * (n > 1)},{word}" for n, word in enumerate(words.split(), 1)]
    batch = converted(" ".join([f"pid,t,uid,rid,{name}", *rows]))
    assert [(row["pid"], row["rid"]) for row in batch.rows.to_pylist()] == [
        ("1", None),
        ("2", "1"),
        ("3", None),
        ("5", None),
    ]
    assert (batch.records, batch.not_a_post) == (5, 1)


def test_flags_count_only_where_the_rid_is_not_for_reposts_alone():
    rows = "1,1,a,,f,f 2,2,b,1,f,f 3,3,c,1,t,f 4,4,d,1,f,t"
    assert rids(f"pid,t,uid,parent_id,is_reply,isQuote {rows}") == [None, "1", None, None]
    assert rids(f"pid,t,uid,retweet_id,is_reply,isQuote {rows}") == [None, "1", "1", "1"]


def test_a_flag_is_used_even_if_the_first_rows_never_set_it():
    sample = Sample(["pid", "t", "uid", "rid", "is_like"], lambda: [["2", "2", "b", "1", "f"]])
    assert columns.locate(sample, columns.TRACE, {}, "")["kind"] == 4


def test_the_kind_of_the_original_is_not_the_rows():
    rows = "1,1,a,,, 2,2,b,1,reply,t 3,3,c,1,post,f 4,4,d,3,repost,f"
    assert rids(f"pid,t,uid,parent.id,parent.type,parent.isReply {rows}") == [None, "1", "1", "3"]
    assert rids("pid,t,uid,rid,original_type 1,1,a,, 2,2,b,1,reply 3,3,c,1,tweet") == [
        None,
        "1",
        "1",
    ]


@pytest.mark.parametrize(
    ("text", "doubted", "cure"),
    [
        ("pid,t,uid,rid,kind 1,1,a,,1 2,2,b,1,6 3,3,c,1,7", ["6", "7"], "kind=kind:6"),
        ("pid,t,uid,rid,text 1,1,a,,hi 2,2,b,1, 3,3,c,1,no", ["", "with text"], "kind=text:"),
        ("pid,t,uid,rid,type 1,1,a,,photo 2,2,b,1,photo 3,3,c,,video 4,4,d,3,video", [], None),
    ],
)
def test_kinds_in_doubt_are_named_and_can_be_picked(text, doubted, cure):
    batch = converted(text)
    assert kinds.in_doubt(batch.kinds, reposts.kinds_of_others(batch.seen), "rid") == doubted
    if cure:
        assert rids(text) == [None, "1", "1"]
        assert list(filter(None, rids(text, columns=cure))) == ["1"]


def test_a_row_without_a_reposter_is_the_post_and_keeps_no_profile_of_its_author():
    text = "post,author_id,author_handle,shown,by,at p,a,A,1,NA,NA p,a,A,1,b,2"
    batch = converted(text, columns="t=at,uid=by,rid=post,author=author_id,posted=shown")
    rows = {(row["uid"], row["t"], row["rid"]) for row in batch.rows.to_pylist()}
    assert rows == {("a", 10**9, None), ("b", 2 * 10**9, "p")}
    assert (len(batch.rejected), len(batch.profiles)) == (0, 0)


def test_one_unknown_kind_is_in_doubt_unless_the_rids_name_vouches_for_it():
    assert kinds.in_doubt({"heart": 2}, {"post"}, "parent_id") == ["heart"]
    assert kinds.in_doubt({"6": 2}, {"1"}, "repost_of") == []


def test_the_run_says_what_it_assumed(cli, tmp_path):
    rows = "pid,t,uid,rid 1,-1,a, 2,2,NA,1 3,3,c,1 4,4,d,0"
    (tmp_path / "t.csv").write_text("\n".join(rows.split()))
    said = cli("inspect", tmp_path / "t.csv").err
    assert "The time of 1 of the originals is -1" in said
    assert "The uid 'NA' is in 1 of the episodes" in said
    assert "lost" not in said
