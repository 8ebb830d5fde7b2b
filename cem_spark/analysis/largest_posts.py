"""What the report shows of the largest posts: their spread over time, and the first one's tree."""

from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cem_spark.analysis.overview import LONGEST_ID
from cem_spark.parents.one_post import tree_of
from cem_spark.trace.names import names_of
from cem_spark.trace.prepared import Prepared

POSTS, STEPS = 6, 40


def largest_posts(trace: Prepared, parents: DataFrame) -> dict[str, Any]:
    """A post's `seconds` are those until its first repost, and until each 1 / STEPS of them."""
    nth = f"int(greatest(ceil(size * step / {STEPS}), 1))"
    seconds = f"transform(sequence(0, {STEPS}), step -> greatest(t[{nth}] / 1e9 - posted / 1e9, 0))"
    largest = trace.kept.sort(F.desc("size"), "episode").limit(POSTS)
    shown = largest.selectExpr(
        "episode", "uid[0] as uid", "size", "posted / 1e9 as posted", f"{seconds} as seconds"
    )
    posts = [row.asDict() for row in shown.collect()]
    first, profiles = posts[0], trace.profile_table
    tree = tree_of(first["episode"], first["uid"], first["posted"], parents, profiles)

    # Each user after their parent, who is given by position. The author comes first.
    users = [{"name": tree.shown(tree.author), "parent": None, "delay": 0.0}]
    place = {tree.author: 0}
    for node, _ in tree.walk():
        place[node["uid"]] = len(users)
        parent = place.get(node["parent"])
        users.append({"name": tree.shown(node["uid"]), "parent": parent, "delay": node["delay"]})

    names = names_of(profiles, [post["uid"] for post in posts])
    for post in posts:
        post["name"] = names.get(post["uid"])
    for record in posts + users:
        record |= {k: text[:LONGEST_ID] for k, text in record.items() if isinstance(text, str)}
    return {"posts": posts, "tree": users}
