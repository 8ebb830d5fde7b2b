"""The three steps of `warm_start.py`, on DataFrames."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from cem_spark.analysis.communities import LinkGraph
from cem_spark.analysis.warm_start import GROUP_MARGIN, MARGINS, ROUNDS, margin_for
from cem_spark.spark import frames


def labels_from(graph: LinkGraph, fresh: DataFrame, previous: DataFrame) -> DataFrame:
    """node and label: its previous number, or else a fresh label.

    `fresh` has node, degree and label, and `previous` has node and previous. No fresh label
    may equal a previous number.
    """
    nodes = frames.join(fresh.withColumnRenamed("label", "fresh"), previous, "node", "left")
    nodes = graph.workspace.checkpoint(_start(nodes), "labels")
    nodes = frames.join(nodes, _forming(graph, nodes), "fresh", "left")
    nodes = nodes.withColumn("label", F.expr("if(forms, fresh, label)"))
    home = F.expr("if(label = previous, label, null) as home")
    return _moved(graph, nodes.select("node", "degree", "label", home))


def _start(nodes: DataFrame) -> DataFrame:
    shared = nodes.groupBy("fresh", "previous").count()
    sizes = (F.sum("count").over(Window.partitionBy(group)) for group in ("fresh", "previous"))
    shared = shared.withColumn("is_known", 2 * F.col("count") > F.greatest(*sizes))
    commonest = F.expr("max(struct(count, previous, is_known)) as commonest")
    groups = shared.where("previous is not null").groupBy("fresh").agg(commonest)
    return frames.join(nodes, groups, "fresh", "left").selectExpr(
        *nodes.columns,
        "coalesce(previous, commonest.previous, fresh) as label",
        "commonest.is_known is true as is_known",
    )


def _forming(graph: LinkGraph, nodes: DataFrame) -> DataFrame:
    """fresh, and whether it `forms`."""
    links = graph.links
    for end in ("node", "neighbour"):
        own = nodes.selectExpr(f"node as {end}", f"fresh as {end}_fresh", f"label as {end}_label")
        links = frames.hash_join(links, own, end, graph.partitions)
    together, alike = "node_fresh = neighbour_fresh", "node_label = neighbour_label"
    inner = links.groupBy(F.col("node_fresh").alias("fresh")).agg(
        F.expr(f"sum(if({together} and not {alike}, weight, 0)) as joined"),
        F.expr(f"sum(if({alike} and not {together}, weight, 0)) as cut"),
    )
    taken = nodes.groupBy("fresh", "is_known", "label").agg(
        F.sum("degree").alias("taken"), F.count("previous").alias("returning")
    )
    taken = taken.withColumn("total", F.sum("taken").over(Window.partitionBy("label")))
    groups = taken.groupBy("fresh", "is_known").agg(
        F.expr("sum(taken) * sum(taken) + sum(taken * (taken - 2 * total)) as squares"),
        F.expr("sum(returning) as returning"),
    )
    gain = f"joined / 2 - cut - squares / {2 * graph.total_weight}"
    forms = f"not is_known and {gain} > 1 + {GROUP_MARGIN} * returning as forms"
    return frames.join(groups, inner, "fresh").selectExpr("fresh", forms)


def _moved(graph: LinkGraph, nodes: DataFrame) -> DataFrame:
    loop = graph.workspace.scope()
    nodes = loop.checkpoint(nodes, "labels")
    for turn in range(ROUNDS):
        offered = loop.checkpoint(_best_labels(graph, nodes), "labels")
        loop.free_all_but(offered)
        below_lead = F.filter(F.lit(MARGINS.tolist()), lambda margin: margin < F.col("lead"))
        returning = offered.where("home is not null")
        counted = returning.groupBy(F.size(below_lead).alias("margins")).count().collect()
        exceeded = {row["margins"]: row["count"] for row in counted}
        margin = margin_for(exceeded, sum(exceeded.values()))
        chosen = F.when(F.col("lead") <= margin, F.col("home")).otherwise(F.col("best"))
        moves = F.pmod(F.xxhash64("node", F.lit(turn // 2)), F.lit(2)) == turn % 2
        label = F.when(moves, chosen).otherwise(F.col("label"))
        nodes = offered.select("node", "degree", label.alias("label"), "home")
    return nodes.select("node", "label")


def _best_labels(graph: LinkGraph, nodes: DataFrame) -> DataFrame:
    """`nodes` with the `best` label for each, and that one's `lead` over home."""
    labels = nodes.selectExpr("node as neighbour", "label as offer")
    heard = frames.hash_join(graph.links, labels, "neighbour", graph.partitions)
    homes = nodes.where("home is not null").selectExpr("node", "home", "0L")
    offers = heard.select("node", "offer", "weight").union(homes)
    offers = offers.groupBy("node", "offer").agg(F.sum("weight").alias("weight"))
    totals = nodes.groupBy(F.col("label").alias("offer")).agg(F.sum("degree").alias("total"))
    offers = frames.hash_join(offers, totals, "offer", graph.partitions, "left")
    offers = frames.hash_join(offers, nodes, "node", graph.partitions)
    others = "nvl(total, 0) - if(offer = label, degree, 0)"
    gain = f"weight - double(degree) * ({others}) / {graph.total_weight}"
    return offers.groupBy(*nodes.columns).agg(
        F.expr(f"max(struct({gain}, offer)).offer as best"),
        F.expr(f"max({gain}) - max(if(offer = home, {gain}, null)) as lead"),
    )
