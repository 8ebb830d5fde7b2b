"""However its columns are named and nested, a trace never gives other episodes in silence."""

import csv
import json
import random

import pytest
from helpers import offered

import cem_spark
from cem_spark.trace.messages import require_reposts

NAMES = {
    "pid": ["id", "key", "noteId", "msg_id", "x1", "status"],
    "t": ["created_at", "when", "sentAt", "x2", "stamp", "time"],
    "uid": ["user_id", "who", "senderId", "x3", "member", "author"],
    "rid": ["repost_of", "amplifies", "boostedId", "x4", "parent", "original_id"],
}


def good_trace(rng):
    rows, ids = [], iter(rng.sample(range(10**4, 10**7), 200))
    for episode in range(rng.randint(3, 12)):
        t, original = 1_700_000_000 + 5000 * episode, str(next(ids))
        for place, user in enumerate(rng.sample(range(100, 115), rng.randint(2, 6))):
            t += rng.randint(1, 600)
            pid, rid = (str(next(ids)), original) if place else (original, None)
            rows.append({"pid": pid, "t": t, "uid": f"u{user}", "rid": rid})
    return rows


def decoys(rng, rows):
    """Columns that real exports have, and that could pass for a role."""
    earlier = [row["pid"] for row in rows[:3]]
    made = {
        "scraped_at": lambda row: 1_800_000_000 + rng.randrange(999),
        "like_count": lambda row: rng.randrange(4),
        "lang": lambda row: rng.choice(["en", "fr"]),
        "account_created_at": lambda row: 1_500_000_000 + int(row["uid"][1:]),
        "in_reply_to": lambda row: None if row["rid"] or row is rows[0] else earlier[0],
        "x9": lambda row: rng.randrange(10**6),
    }
    return dict(rng.sample(sorted(made.items()), rng.randint(0, 4)))


def disguised(seed, folder):
    """The file, its true episodes, and whether two roles have each other's names."""
    rng = random.Random(seed)
    rows = good_trace(rng)
    names = {role: rng.choice(own) for role, own in NAMES.items()}
    if misleading := rng.random() < 0.25:
        a, b = rng.sample(sorted(names), 2)
        names[a], names[b] = names[b], names[a]
    is_table = rng.random() < 0.3
    wrappers = [lambda v: v, lambda v: v, lambda v: {"id": v}, lambda v: [v]]
    wrappers += [lambda v: {"data": {"value": v}}, lambda v: [["p", "other"], ["e", v]]]
    wrap = {role: wrappers[0] if is_table else rng.choice(wrappers) for role in names}
    if not is_table:
        wrap["t"] = rng.choice([wrappers[0], wrappers[3], wrappers[4]])
    extra = decoys(rng, rows)
    order = rng.sample([*names.values(), *extra], 4 + len(extra))
    records = []
    for row in rng.sample(rows, len(rows)):
        own = {names[role]: value and wrap[role](value) for role, value in row.items()}
        own |= {name: make(row) for name, make in extra.items()}
        records.append({name: own[name] for name in order})

    with (path := folder / "trace").open("w", newline="") as file:
        if is_table:
            csv.writer(file).writerows([order, *(record.values() for record in records)])
        else:
            if rng.random() < 0.3:
                records = [{"body": {"items": records[i::2]}} for i in range(2)]
            file.writelines(json.dumps(record) + "\n" for record in records)
    return path, {(row["rid"] or row["pid"], row["uid"], row["t"]) for row in rows}, misleading


def episodes(spark, path, flags=()):
    """With the warnings."""
    columns = flags[1] if "--columns" in flags else None
    trace = cem_spark.read_trace(
        spark, path, columns=columns, first_sharer="--first-sharer" in flags
    )
    require_reposts(trace.prepared)
    rows = trace.episodes.selectExpr("episode", "uid", "unix_seconds(t)").collect()
    return set(map(tuple, rows)), trace.prepared.cleaned.findings.warnings


@pytest.mark.system
@pytest.mark.parametrize("seed", range(20))
def test_no_other_episodes_in_silence(spark, tmp_path, seed):
    path, truth, misleading = disguised(seed, tmp_path)
    try:
        found, warnings = episodes(spark, path)
    except cem_spark.InputError as error:
        assert "cannot be used" not in str(error) or misleading
        readings = (episodes(spark, path, flags)[0] for flags in offered(str(error)))
        assert misleading or truth in readings, str(error)
    else:
        assert found == truth or (misleading and warnings), warnings
