"""Each reference input gives its right result: at once, or with the first flags suggested."""

import hashlib
import itertools
import re

import pytest
from helpers import offered, pairs_of, shared, stored

import cem_spark
from cem_spark.cli.parsing import parse
from cem_spark.settings import ReadOptions
from cem_spark.trace.messages import require_reposts

pytestmark = pytest.mark.system

STORY, THREE = {("101", "102"), ("102", "103")}, {("101", "102"), ("101", "103")}


def spelled(edges, spelling):
    return {(spelling(src), spelling(dst)) for src, dst in edges}


def by_name(pattern):
    return spelled(
        STORY, lambda user: pattern.format({"101": "ann", "102": "bob", "103": "cy"}[user])
    )


def sha256(text):

    return hashlib.sha256(text.encode()).hexdigest()


TELLING_THE_STORY = """operations_archive.csv minet.csv snscrape.jsonl twint.csv academictwitteR
    telegram.csv weibo_appended.csv x_posts.jsonl long_window.jsonl.zst padded.jsonl
    repost_of_repost.csv zeeschuimer.ndjson lists/story.csv three_posts/cascade_paths.txt"""
OF_THREE_POSTS = """apify_retweets_only.json tcat_table.csv fakenewsnet truth_social.tsv
    cascade_lines.txt networkinference_long.csv shares_three_columns.csv r_write_csv.csv
    pandas_to_json_default.json"""
OF_BLUESKY = "atproto_sdk_pages.jsonl bsky_listrecords_reposts.jsonl bskyr_author_feed.csv"
AS_SAVED = """tabs_with_quotes.tsv spark_written hive_text unused_column_drifts
    unused_time_of_day.parquet javascript_dates.csv"""
EDGES = {
    **dict.fromkeys(TELLING_THE_STORY.split(), STORY),
    **{f"three_posts/{name}": THREE for name in OF_THREE_POSTS.split()},
    **{f"three_posts/{n}": spelled(THREE, "did:plc:user{}".format) for n in OF_BLUESKY.split()},
    "three_posts/nostr.jsonl": spelled(THREE, sha256),
    "three_posts/misskey_notes.json": spelled(THREE | {("104", "105")}, "a{}".format),
    "rtweet.csv": spelled(STORY, "x{}".format),
    "twarc1_quotes.csv": STORY | {("104", "105")},
    "bluesky_feed.jsonl": by_name("did:plc:{}"),
    "bluesky_via.jsonl": spelled(STORY, "did:plc:u{}".format),
    "jetstream_backfill.jsonl": spelled(STORY, "did:plc:u{}".format),
    "nodexl.xlsx": by_name("{}"),
    **{f"as_saved/{name}": THREE for name in AS_SAVED.split()},
    "edge_cases/telegram_negated.csv": spelled(STORY, "-1001500000{}".format),
    "whole_days.csv": STORY | {("101", "103")},
    "edge_cases/author_na.csv": {("zed", user) for user in ("bob", "cy", "di")}
    | {("ann", user) for user in ("u11", "u12", "u13")},
    "edge_cases/one_clashing_pid.csv": {("ann", "bob"), ("bob", "cy"), ("cy", "di")}
    | {("ann", "ed"), ("ann", "fy")},
}
WARNED = {
    "whole_days.csv": "order is lost",
    "edge_cases/one_clashing_pid.csv": "share their pid",
}
REFUSED = {
    "three_posts/gallery_dl_original.jsonl": "the repost's own time is lost",
    "higgs_activity_time.txt": "none holds post ids",
    "rounded_rid.csv": "by rounding",
    "as_saved/tweepy_user_cell.csv": "--sql",
    "personal_archive.js": "cannot be used",
}
LISTS = ("rtweet_friends.csv", "twarc2_following.jsonl", "x_following")


def infer(cli, name, out, *flags):
    return cli("infer", shared("inputs") / name, "--out", out, *flags)


def fewest_edges(episodes):
    """For each user, the fewest sources who explain all their reposts. Authors win a tie."""
    rows, edges = episodes.collect(), set()
    for user in {row.uid for row in rows if row.before}:
        own = [row for row in rows if row.uid == user and row.before]
        earlier = [[r for r in rows if r.episode == o.episode and r.before < o.before] for o in own]
        ranked = dict.fromkeys(r.uid for r in sorted(sum(earlier, []), key=lambda r: r.before))
        choices = (set(c) for size in range(1, 4) for c in itertools.combinations(ranked, size))
        best = next(c for c in choices if all(c & {r.uid for r in some} for some in earlier))
        edges |= {(source, user) for source in best}
    return edges


def read(spark, name, *flags):
    options = parse(["inspect", name, *flags]).options.part(ReadOptions)
    trace = cem_spark.read_trace(spark, shared("inputs") / name, **vars(options))
    require_reposts(trace.prepared)
    return trace


@pytest.mark.parametrize("name", EDGES)
def test_the_edges(spark, name):
    try:
        trace = read(spark, name)
    except cem_spark.InputError as error:
        assert name.startswith("three_posts/"), "the others need no flags"
        trace = read(spark, name, *offered(str(error))[0])
    if trace.prepared.recorded:
        assert pairs_of(cem_spark.infer(trace).edges) == EDGES[name]
    else:
        assert fewest_edges(trace.episodes) == EDGES[name]
    assert trace.statistics["first_time"] >= "1970"  # a time of -1 is no time
    warnings = trace.prepared.cleaned.findings.warnings
    if name in WARNED:
        assert WARNED[name] in " ".join(warnings)
    elif not name.startswith("three_posts/"):
        assert not warnings


@pytest.mark.parametrize("name", REFUSED)
def test_the_refusals(cli, tmp_path, name):
    done = infer(cli, name, tmp_path)
    assert (done.code, offered(done.error)) == (2, [])
    assert REFUSED[name] in done.error


@pytest.mark.parametrize("name", ["bluesky_search_quotes.jsonl", "replies_only.csv"])
def test_replies_and_quotes_never_pass_for_reposts(cli, tmp_path, name):
    done = infer(cli, f"no_reposts/{name}", tmp_path)
    assert done.code == 2
    assert not offered(done.error) or "Replies and quotes look the same" in done.error


@pytest.mark.parametrize("name", LISTS)
def test_the_lists(cli, tmp_path, name):
    lists = shared("inputs/lists")
    assert cli("export", lists / name, "--out", tmp_path / "edges.csv").code == 0
    rows = (tmp_path / "edges.csv").read_text(encoding="utf-8-sig").splitlines()[1:]
    assert {tuple(row.replace('"', "").split(",")[:2]) for row in rows} == STORY


def test_the_others(cli, tmp_path):
    assert "are lost (2 unknown" in infer(cli, "academictwitteR/data_*.json", tmp_path / "a").err
    named = "uid=channel_id,rid=fwd_channel_post,author=fwd_channel_id"
    infer(cli, "telegram.csv", tmp_path / "b", "--columns", named)
    assert {edge[:2] for edge in stored(tmp_path / "b")} == STORY

    lists = shared("inputs/lists")
    story, ownerless = lists / "story.csv", lists / "mastodon_following_accounts.csv"
    assert "into a folder" in cli("evaluate", story, tmp_path / "b", "--truth", ownerless).error


def test_an_alias_finds_its_user(cli):
    folder = shared("inputs/lists/mastodon_alias")
    done = cli(
        "evaluate", folder / "statuses.jsonl", folder / "graph.csv", "--truth", folder / "lists"
    )
    assert re.search(r"^Precision +1\.000$", done.out, re.MULTILINE)
