"""However a list to exclude is spelled, it removes its users or is refused."""

import json
import random

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from spellings import PEOPLE, respelled_list

import cem_spark
from cem_spark.cli.parsing import parse
from cem_spark.erasure.checks import count_unmatched, require_no_names
from cem_spark.erasure.exclusion import Excluded, Exclusion
from cem_spark.runs.arguments import lists_of
from cem_spark.settings import ReadOptions

LONG = "1500000000000000123"
USERS = ["7700007", "Ann", "bob", "user", "Ann Lee", "42", LONG, "1600000000000000000"]


@pytest.fixture(scope="module")
def users(spark):
    return (
        spark.createDataFrame([(uid,) for uid in USERS], "uid string").coalesce(1).localCheckpoint()
    )


def read(spark, tmp_path, content):
    if isinstance(content, str):
        (tmp_path / "list").write_text(content)
        content = str(tmp_path / "list")
    return Exclusion.read(spark, [content], ReadOptions())


def removed(exclusion, among=USERS):
    return {
        u
        for u, is_in in zip(among, exclusion.excluded.holds(pa.array(among)), strict=True)
        if is_in
    }


@pytest.mark.parametrize(
    ("content", "expected", "unmatched"),
    [
        ("ANN\n@Bob\n7700007.0\nghost\n", {"Ann", "bob", "7700007"}, 1),
        ("bob\nuser\nann\n", {"Ann", "bob", "user"}, 0),
        ("id,username\n7700007,seven\n9,bob\n", {"7700007", "bob"}, 0),
        ("ticket;id;user_id;name\n1;42;7700007;bob\n", {"7700007"}, 0),
        ("ann,\n# asked in May\n42,\n", {"Ann", "42"}, 0),
        ('{"users": [7700007, "@ann"]}', {"7700007", "Ann"}, 0),
        ("Ann Lee\n1600000000000000000\n", {"Ann Lee", "1600000000000000000"}, 0),
        ("@1500000000000000000\n", set(), 1),
        ([7700007.0, "https://x.com/Bob?s=20"], {"7700007", "bob"}, 0),
    ],
)
def test_a_list_removes_its_users_and_no_others(
    spark, users, tmp_path, content, expected, unmatched
):
    exclusion = read(spark, tmp_path, content)
    assert (removed(exclusion), count_unmatched(exclusion, users)) == (expected, unmatched)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1500000000000000000\n", "lost their last digits"),  # a spreadsheet's zeros
        ("1500000000000000000\n1700000000000000321\n", "lost their last digits"),
        ("1600000000000000077\n", "lost their last digits"),  # here the input was rounded
        ("1900000000000000000\n", "lost their last digits"),  # and here the user is absent
        ("1.5E+18\n", "lost their last digits"),
        ([1.5e18], "lost their last digits"),
        ("ann,bob\n", "no header says"),
        ("uid\n7700007\n42;43\n", "no header says"),
        ("uid,note\nann,asked,bob\n", "more cells than its header"),
        ("7700007 42\n", "several ids"),
        ('uid\n"ann, bob"\n', "several ids"),
        ("ann bob\n", "a part of it is"),
        ("user\nann\n", "may be a header"),
        ("id,user\n42,7700007\n", "two of its columns"),
        ('uid,note\nann,"so\nbob,it"\n', "several lines"),
        ('["ann", "bob"', "not whole JSON"),
        ('{"erase": ["ann"], "keep": ["bob"]}', "none of its columns"),
        ("ann\n#N/A\n", "1 of the 2 rows name no user"),
        ([("ann",)], "other than ids"),
    ],
)
def test_a_list_that_leaves_doubt_is_refused_and_names_nobody(
    spark, users, tmp_path, content, cause
):
    with pytest.raises(cem_spark.InputError, match=cause) as refusal:
        count_unmatched(read(spark, tmp_path, content), users)
    assert not [word for word in ("ann", "bob", "7700007", "00000") if word in str(refusal.value)]


def test_handles_and_names_do_not_pass_for_ids(spark, tmp_path):
    people = spark.createDataFrame(
        [("1", "Ann"), ("2", "Bob"), ("3", "bob")], "uid string, name string"
    )
    with pytest.raises(cem_spark.InputError, match="only by numbers"):
        count_unmatched(read(spark, tmp_path, "@ann\n"), people)
    with pytest.raises(cem_spark.InputError, match="names of 1 users"):
        require_no_names(read(spark, tmp_path, "uid\n2\nann\n"), people)
    require_no_names(read(spark, tmp_path, "id,username\n2,bob\n"), people)  # 3 is a namesake


@pytest.mark.connect
def test_tables_workbooks_and_folders(spark, tmp_path):
    pq.write_table(pa.table({"id": [7700007.0], "username": ["x"]}), tmp_path / "a.parquet")
    book = openpyxl.Workbook()
    book.active.append(["ANN"])
    book.create_sheet().append([42])
    book.save(tmp_path / "b.xlsx")
    (tmp_path / "c.json").write_bytes(json.dumps([{"user": {"id": LONG}}]).encode("utf-16"))
    exclusion = Exclusion.read(
        spark, [str(tmp_path), spark.sql("select 'bob' as who")], ReadOptions()
    )
    assert removed(exclusion) == {"7700007", "Ann", "42", LONG, "bob"}


def test_a_respelled_list_removes_just_its_people(spark, tmp_path):
    others = ["77000070", "7700008", "ann_lee2", "did:plc:other", "https://other.org/@cy", "0"]
    for seed in range(25):
        path = respelled_list(random.Random(seed), tmp_path / f"{seed}.txt")
        exclusion = Exclusion.read(spark, [str(path)], ReadOptions())
        assert removed(exclusion, [*PEOPLE, *others]) == set(PEOPLE), seed


def test_a_message_hides_any_spelling():
    assert Excluded.of(["ann"]).hidden_in("'@Ann' and 'bob'") == "'withheld' and 'bob'"


def test_lists_add_up_and_no_other_input_is_dropped(tmp_path):
    (tmp_path / "a.toml").write_text('exclude-users = "a"\nexclude_users = ["b", "c"]')
    (tmp_path / "b.toml").write_text('exclude-users = "d"')
    configs = [f"--config={tmp_path}/{name}.toml" for name in "ab"]
    given = parse(["inspect", "t", *configs, "--exclude-users", "e", "--exclude-users", "f"])
    assert lists_of(None, given.options.exclude_users) == tuple("abcdef")
    for flags, cause in (("--known=a", "--known=b"), "twice"), (("--exclude-users=",), "is empty"):
        with pytest.raises(cem_spark.InputError, match=cause):
            parse(["infer", "t", "--out", "o", *flags])
    with pytest.raises(cem_spark.InputError, match="looks like a file"):
        lists_of(None, ["a.csv", "b.csv"])
