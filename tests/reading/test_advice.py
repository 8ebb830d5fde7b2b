"""Advice about columns is tested on the values, and following it gives the right trace."""

import json
import re
import shlex

import pytest

import cem_spark
from cem_spark.trace.messages import require_reposts

ROWS = [("9001", 1709280000, "u", ""), ("9002", 1709280300, "v", "9001")]
ROWS += [("9003", 1709280540, "w", "9001")]
STORY = [("9001", "9001", "u"), ("9001", "9002", "v"), ("9001", "9003", "w")]


def table(header, row):
    body = [row.format(n=n, pid=p, t=t, uid=u, rid=r) for n, (p, t, u, r) in enumerate(ROWS, 1)]
    return "\n".join([header, *body] if header else body) + "\n"


def story(spark, path, **options):
    trace = cem_spark.read_trace(spark, path, **options)
    require_reposts(trace.prepared)
    return sorted(map(tuple, trace.episodes.select("episode", "pid", "uid").collect()))


def refusal(spark, path, text, **options):
    path.write_text(text)
    with pytest.raises(cem_spark.InputError) as error:
        story(spark, path, **options)
    return str(error.value)


@pytest.mark.parametrize(
    ("header", "row", "said"),
    [
        ("id,time,user,source,amplifies", "{pid},{t},{uid},Web App,{rid}", "such as '9001'"),
        ("ID,key,time,user,retweet_id", "{n},{pid},{t},{uid},{rid}", "only a row number"),
        ("id,time,user,parent_id,shared", "{pid},{t},{uid},7{n},{rid}", "in column 'shared'"),
        ("id,date,logged,user,rid", "{pid},Friday,{t},{uid},{rid}", "'logged' looks like the time"),
        ("", "{uid},{pid},{t},{rid}", "has no header"),
    ],
)
def test_the_advised_columns_give_the_story(spark, tmp_path, header, row, said):
    message = refusal(spark, tmp_path / "t.csv", table(header, row))
    assert said in message
    (advised,) = re.findall(r"--columns ('[^']*'|[\w=,]+)", message)
    assert story(spark, tmp_path / "t.csv", columns=shlex.split(advised)[0]) == STORY


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("id,time,user,source,retweet_count", "{pid},{t},{uid},Web App,2"),
        ("", "10{n} 101 {t} RT"),
    ],
)
def test_an_export_without_reposted_ids_cannot_be_used(spark, tmp_path, header, row):
    message = refusal(spark, tmp_path / "t.txt", table(header, row))
    assert "cannot be used" in message
    assert "--first-sharer" not in message


def test_a_path_may_be_deep_but_not_absent(spark, tmp_path):
    records = (
        {"id": pid, "t": t, "uid": uid, "a": {"b": {"c": {"d": {"e": {"f": rid or None}}}}}}
        for pid, t, uid, rid in ROWS
    )
    text = "\n".join(map(json.dumps, records))
    assert "'a.b.x'" in refusal(spark, tmp_path / "t.jsonl", text, columns="rid=a.b.x")
    assert story(spark, tmp_path / "t.jsonl", columns="rid=a.b.c.d.e.f") == STORY


def test_inspect_shows_each_role_with_a_value(cli, tmp_path):
    (tmp_path / "t.csv").write_text(table("id,time,user,repost_of", "{pid},{t},{uid},{rid}"))
    assert (
        "pid = 'id' (such as '9001'), t = 'time' (such as '1709280000'), uid = 'user' (such as "
        "'u'), rid = 'repost_of' (such as '9001')"
    ) in cli("inspect", tmp_path / "t.csv").out
