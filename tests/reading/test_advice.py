"""Columns are found by their values, and the advice that is given works."""

import json

import pytest
from helpers import offered

import cem_spark
from cem_spark.advice import survey
from cem_spark.trace.messages import require_reposts

T = 1709280000
# u posts twice; v and then w repost each.
ROWS = [
    (str(9000 + 10 * post + n), T + 9000 * post + 300 * n, user, f"{9000 + 10 * post}" * (n > 0))
    for post in range(2)
    for n, user in enumerate("uvw")
]
STORY = [["u", "v", "w"]] * 2
REPOSTS = [row for row in ROWS if row[3]]


def table(header, row, rows=ROWS):
    body = [row.format(n=n, pid=p, t=t, uid=u, rid=r) for n, (p, t, u, r) in enumerate(rows, 1)]
    return "\n".join([header, *body] if header else body) + "\n"


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def read(spark, data, flags=(), **options):
    """Each episode's users, and the warnings."""
    if "--columns" in flags:
        options["columns"] = flags[1]
    options["first_sharer"] = "--first-sharer" in flags
    is_frame = hasattr(data, "sparkSession")
    trace = (
        cem_spark.prepare(data, **options)
        if is_frame
        else cem_spark.read_trace(spark, data, **options)
    )
    require_reposts(trace.prepared)
    episodes = {}
    for row in sorted(trace.episodes.collect(), key=lambda row: row.before):
        episodes.setdefault(row.episode, []).append(row.uid)
    return sorted(episodes.values()), " ".join(trace.prepared.cleaned.findings.warnings)


def saved(folder, text):
    (folder / "trace").write_text(text)
    return folder / "trace"


def refusal(spark, path, **options):
    with pytest.raises(cem_spark.InputError) as error:
        read(spark, path, **options)
    return str(error.value)


def embedded(pid, t, uid, rid):
    original = {"id": rid, "createdAt": t - t % 9000, "author": {"id": "u", "createdAt": 10**9}}
    return {
        "id": pid,
        "createdAt": t,
        "author": {"id": uid, "createdAt": 10**9},
        "retweet": original,
    }


PLAINLY = {
    "an unusual rid": table("id,time,user,source,amplifies", "{pid},{t},{uid},Web App,{rid}"),
    "a padded title": table("Report,,,\nkey,sent,who,boost", "{pid},{t},{uid},{rid}"),
    "no header": table("", "{uid},{pid},{t},{rid}"),
    "the time of a crawl": table(
        "key,scraped,sent,who,boost", f"{{pid}},{2 * T}{{n}},{{t}},{{uid}},{{rid}}"
    ),
    "embedded originals": lines(embedded(*row) for row in REPOSTS),
    "labelled items": lines(
        {"id": p, "t": t, "uid": u, "tags": [["t", "x"]] * (u == "v") + [["e", r]] * bool(r)}
        for p, t, u, r in ROWS
    ),
    "users in URIs": table("uri,at,shared", "x://{uid}/p/{pid},{t},x://u/p/{rid}", REPOSTS),
    "pages": lines(
        {"page": {"notes": [{"key": p, "sent": t, "who": u, "boostOf": r} for p, t, u, r in own]}}
        for own in (ROWS[:4], [], ROWS[4:])
    ),
    "a post with its reposts": lines(
        {
            "postId": own[0][0],
            "postedAt": own[0][1],
            "authorId": "u",
            "reposts": [{"userId": user, "time": t} for _, t, user, _ in own[1:]],
        }
        for own in (ROWS[:3], ROWS[3:])
    ),
    "RT in the text": table(
        "id,time,handle,text,retweet_id", "{pid},{t},{uid},RT @u: hi,{rid}", REPOSTS
    ),
    "a list in a cell": "id,t,uid,refs\n"
    + "".join(f"{p},{t},{u},{f'[(type retweeted id {r} )]' * bool(r)}\n" for p, t, u, r in ROWS)
    + f"9500,{T + 9},x,[(type replied_to id 9000 )]\n",
    "GraphQL": lines(
        [{"edges": [{"node": {"id": p, "at": t, "by": u, "mirrorOn": r}} for p, t, u, r in ROWS]}]
    ),
    "shares with their kind": "user,item,time,action\n"
    + "".join(f"{u},{r or p},{t},{'share' if r else 'post'}\n" for p, t, u, r in ROWS)
    + f"x,9000,{T + 9},like\n",
}
QUICK = ("an unusual rid", "embedded originals", "pages")


def slow_unless(names, quick):
    return [pytest.param(name, marks=[pytest.mark.system] * (name not in quick)) for name in names]


@pytest.mark.parametrize("name", slow_unless(PLAINLY, QUICK))
def test_the_one_reading_that_fits_is_offered_and_never_used(spark, tmp_path, name):
    path = saved(tmp_path, PLAINLY[name])
    said = refusal(spark, path)
    assert "v reposted u's post " in said
    assert "Replies and quotes look the same" in said
    (flags,) = offered(said)
    assert read(spark, path, flags) == (STORY, "")


SHARES = [(pid, t, uid, rid or pid) for pid, t, uid, rid in ROWS]
OFFERED = {
    "an unreadable date": table("id,date,logged,user,rid", "{pid},Friday,{t},{uid},{rid}"),
    "a row number": table("ID,key,time,user,retweet_id", "{n},{pid},{t},{uid},{rid}"),
    "another parent": table("id,time,user,parent_id,shared", "{pid},{t},{uid},7{n},{rid}"),
    "misleading names": table("user_key,sent,who,source_user", "{pid},{t},{uid},{rid}"),
    "shares": table("timestamp,user_id,object_id", "{t},{uid},{rid}", SHARES),
    "shares called posts": lines({"user": u, "post_id": r, "time": t} for _, t, u, r in SHARES),
    "numbered cascades": '"",node_name,event_time,cascade_id\n'
    + "".join(f"{n + 1},{u},{t},{n // 3}\n" for n, (_, t, u, _) in enumerate(ROWS)),
    "kinds as numbers": table("id,t,uid,kind,ref", "{pid},{t},{uid},6,{rid}").replace(
        "6,\n", "1,\n"
    )
    + f"9500,{T + 9},x,7,9000\n",
}


@pytest.mark.parametrize("name", slow_unless(OFFERED, ("a row number", "shares")))
def test_the_first_flags_that_are_offered_work(spark, tmp_path, name):
    path = saved(tmp_path, OFFERED[name])
    try:
        message = read(spark, path)[1]
    except cem_spark.InputError as error:
        message = str(error)
    flags = offered(message)[0]
    assert read(spark, path, flags)[0] == STORY
    is_assumed = name.startswith(("shares", "numbered"))
    assert ("--first-sharer" in flags) == ("assumes that the earliest" in message) == is_assumed


def test_no_other_column_stands_in_for_one_that_is_broken(spark, tmp_path):
    text = table("pid,t,uid,rid,old_user", "{pid},{t},,{rid},{uid}")
    assert (
        offered(refusal(spark, saved(tmp_path, text)))[0][1] == "pid=pid,t=t,uid=old_user,rid=rid"
    )


def test_two_readings_that_fit_are_both_offered(spark, tmp_path):
    text = "key,sent,a,b,boost\n"
    text += "".join(f"{p},{t},{u},x{(i + i // 3) % 3},{r}\n" for i, (p, t, u, r) in enumerate(ROWS))
    message = refusal(spark, saved(tmp_path, text))
    assert sorted(flags[1] for flags in offered(message)) == [
        "pid=key,t=sent,uid=a,rid=boost",
        "pid=key,t=sent,uid=b,rid=boost",
    ]


NO_READING = {
    "cannot be used": table("id,time,user,source,retweet_count", "{pid},{t},{uid},Web App,2"),
    "none holds post ids": table("", "10{n} 101 {t} RT"),
    "called after replies": table("id,time,user,in_reply_to", "{pid},{t},{uid},{rid}"),
    "follow them in time": table(
        "key,sent,who,boost", "{pid},{t},{uid},{rid}", [(p, 2 * T - t, u, r) for p, t, u, r in ROWS]
    ),
    "last digits are lost": table("key,sent,who,boost", "{pid},{t},1.0{n}E+17,{rid}"),
    "that were examined": table("id,time,user,note", "{pid},{t},{uid},see 12 and 13"),
    "marks none as an original": table("pid,t,uid,rid", "{pid},{t},{uid},{rid}").replace(
        ",\n", ",no\n"
    ),
    "own time is lost": table("key,sent,who,boost", f"{{pid}},{T},{{uid}},{{rid}}"),
}


@pytest.mark.parametrize("cause", slow_unless(NO_READING, ("cannot be used", "own time is lost")))
def test_nothing_is_offered_where_nothing_fits(spark, tmp_path, cause):
    message = refusal(spark, saved(tmp_path, NO_READING[cause]))
    assert cause in message
    assert not offered(message)
    assert ("cannot be used" in message) == (cause in ("cannot be used", "none holds post ids"))


def test_a_part_of_the_rows_proves_nothing_unusable(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "ROWS", 2)
    assert "cannot be used" not in refusal(spark, saved(tmp_path, NO_READING["cannot be used"]))
    rows = sorted(ROWS, key=lambda row: row[3])  # the originals come first
    path = saved(tmp_path, table("key_id,sent_at,who,boost_of", "{pid},{t},{uid},{rid}", rows))
    message = refusal(spark, path)
    assert "no reading could be tried" in message
    assert read(spark, path, offered(message)[0])[0] == STORY


@pytest.mark.system
def test_first_sharer_is_refused_where_the_authors_are_known(spark, tmp_path):
    path = saved(tmp_path, PLAINLY["embedded originals"])
    said = refusal(spark, path, flags=["--first-sharer"])
    assert read(spark, path, offered(said)[0])[0] == STORY


@pytest.mark.system
def test_a_stray_file_is_named_and_no_flags_are_offered_for_it(spark, tmp_path):
    saved(tmp_path, lines({"id": p, "t": t, "uid": u, "rid": r} for p, t, u, r in ROWS))
    (tmp_path / "about.json").write_text('{"query": "words"}')
    message = refusal(spark, tmp_path)
    assert message.startswith("about.json")
    assert "move it away" in message


@pytest.mark.system
def test_advice_names_nobody_when_users_are_excluded(spark, tmp_path):
    said = refusal(spark, saved(tmp_path, PLAINLY["an unusual rid"]), exclude_users=["v"])
    assert offered(said)
    assert "reposted" not in said


@pytest.mark.connect
@pytest.mark.system
def test_a_dataframe_has_paths_too(spark):
    rows = [
        (p, {"at": t}, [u], [("quoted", "1"), ("boosted", r)][: 1 + bool(r)]) for p, t, u, r in ROWS
    ]
    schema = "key string, m map<string,long>, users array<string>, "
    schema += "refs array<struct<type string, id string>>"
    frame = spark.createDataFrame(rows, schema)
    (flags,) = offered(refusal(spark, frame))
    assert flags[1] == "pid=key,t=m.at,uid=users.0,rid=refs.boosted.id"
    assert read(spark, frame, flags)[0] == STORY
    assert read(spark, frame, columns="pid=key,t=m.at,uid=users[0],rid=refs[1].id")[0] == STORY
    page = spark.createDataFrame(
        [(ROWS,)], "items array<struct<id string, t long, who string, boost string>>"
    )
    assert read(spark, page, offered(refusal(spark, page))[0])[0] == STORY


@pytest.mark.system
def test_a_column_may_have_two_roles_and_either_case(spark, tmp_path):
    records = ({"userId": u, "sentAt": t, "linkIds": [{"linkId": r}]} for _, t, u, r in SHARES)
    flags = ["--columns", "pid=user_id,t=sent_at,uid=user_id,rid=link_ids[0].link_id"]
    assert read(spark, saved(tmp_path, lines(records)), [*flags, "--first-sharer"])[0] == STORY


def test_a_path_may_be_deep_but_not_absent(spark, tmp_path):
    records = (
        {"id": pid, "t": t, "uid": uid, "a": {"b": {"c": {"d": {"e": {"f": rid or None}}}}}}
        for pid, t, uid, rid in ROWS
    )
    message = refusal(spark, saved(tmp_path, lines(records)), columns="rid=a.b.x")
    assert "'a.b.x'" in message
    assert offered(message) == [["--columns", "pid=id,t=t,uid=uid,rid=a.b.c.d.e.f"]]


def test_inspect_shows_each_role_with_a_value(cli, tmp_path):
    path = saved(tmp_path, table("id,time,user,repost_of", "{pid},{t},{uid},{rid}"))
    assert (
        "pid = 'id' (such as '9000'), t = 'time' (such as '1709280000'), uid = 'user' (such as "
        "'u'), rid = 'repost_of' (such as '9000')"
    ) in cli("inspect", path).out
