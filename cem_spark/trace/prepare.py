"""Canonical rows to distributed episodes. This file moves the data; cleaning.py has the rules."""

import math
from collections import Counter
from functools import partial
from operator import add, itemgetter
from typing import Any

import pyarrow as pa
from pyspark import RDD

from cem_spark.errors import InputError
from cem_spark.reading.canonical import ROWS
from cem_spark.reading.times import TimeReader, moment
from cem_spark.settings import ReadOptions
from cem_spark.spark import parts
from cem_spark.trace import cleaning
from cem_spark.trace.cleaning import Counted, Rules
from cem_spark.trace.episodes import Episodes, annotate, user_shares

ROWS_PER_PARTITION = 700_000


def rules_of(options: ReadOptions) -> Rules:
    reader = TimeReader(options.time_unit, options.date_order)
    given = {"since": options.since, "until": options.until}
    window = {name: moment(text, reader, f"--{name}") for name, text in given.items() if text}
    rules = Rules(first_sharer=options.first_sharer, **window)
    if rules.since >= rules.until:
        raise InputError("--since is not before --until, so the window is empty. Swap them.")
    return rules


def partition_count(cores: int, needed: float) -> int:
    """Whole waves of tasks, so that no core idles in the last one."""
    return cores * max(1, math.ceil(needed / cores))


def clean(tables: RDD[pa.Table], rows: int, rules: Rules) -> tuple[RDD[Counted], Counter[str]]:
    """Episodes, each whole in one partition, and the counts of what was dropped."""
    count = partition_count(tables.context.defaultParallelism, rows / ROWS_PER_PARTITION)
    posts = parts.keep(
        parts.gather(
            parts.route(tables, count, lambda table: parts.by_hash(table, "pid", count)),
            lambda messages: cleaning.unique_posts(parts.stack(messages, ROWS), rules),
        )
    )
    linked = None
    while True:
        reposts = parts.route(
            posts, count, lambda post: parts.by_hash(cleaning.reposts_of(post[0]), "rid", count)
        )
        built = parts.keep(parts.receive(posts, reposts, partial(_build, rules)))
        counts: Counter[str] = built.map(itemgetter(1)).fold(Counter(), add)
        # Each round halves every chain of reposts of reposts. What stays linked is a cycle.
        if counts["repost_cycle"] in (0, linked):
            posts.unpersist()
            return built, counts
        linked = counts["repost_cycle"]
        built.unpersist()
        posts = parts.keep(_halve_chains(posts, reposts))


def _build(rules: Rules, posts: Counted, reposts: list[pa.Table]) -> Counted:
    table, counts = cleaning.build_episodes(posts[0], parts.stack(reposts, ROWS), rules)
    return table, counts + posts[1]


def _halve_chains(posts: RDD[Counted], reposts: RDD[Any]) -> RDD[Counted]:
    count = posts.getNumPartitions()
    moved = parts.receive(
        posts, reposts, lambda own, asks: cleaning.skip_a_link(own[0], parts.stack(asks, ROWS))
    )
    home = parts.route(moved, count, lambda table: parts.by_hash(table, "pid", count))
    return parts.receive(posts, home, lambda own, rows: (parts.stack(rows, ROWS), own[1]))


def with_user_totals(cleaned: RDD[Counted]) -> RDD[Episodes]:
    answers = parts.totals_by_user(cleaned, lambda part: user_shares(part[0]))
    joined = parts.receive(cleaned, answers, lambda part, messages: (part[0], messages))
    return parts.keep(parts.numbered(joined, lambda i, part: annotate(i, *part)))
