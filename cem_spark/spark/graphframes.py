"""GraphFrames and its jars, which only large graphs and `to_graphframe` need."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyspark
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cem_spark.errors import InputError
from cem_spark.spark import jvm
from cem_spark.spark.session import is_remote, setting

CLASSES = ("org.graphframes.GraphFrame", "org.apache.spark.graphframes.graphx.Graph")
PLUGINS = "spark.connect.extensions.relation.classes"
PLUGIN = "org.apache.spark.sql.graphframes.GraphFramesConnect"


def coordinates() -> list[str]:
    """The Maven artifacts that fit the installed wheels. The first depends on the second."""
    build = "spark3_2.12" if pyspark.__version__.startswith("3.") else "spark4_2.13"
    return [
        f"io.graphframes:graphframes-{part}{build}:{version('graphframes-py')}"
        for part in ("", "graphx-")
    ]


def jar_settings(where: str) -> dict[str, str]:
    """Spark settings for "maven", a folder of jars, or jars separated by commas."""
    if where == "maven":
        return {"spark.jars.packages": coordinates()[0]}
    jars = (
        sorted(Path(where).glob("*.jar"))
        if Path(where).is_dir()
        else list(map(Path, where.split(",")))
    )
    if not jars or not all(jar.is_file() for jar in jars):
        raise InputError(f"--jars is {where!r}, where there is no jar. `make jars` fetches them.")
    return {"spark.jars": ",".join(str(jar.resolve()) for jar in jars)}


def require_jars(spark: SparkSession) -> None:
    if is_remote(spark):
        raise InputError(
            "This needs GraphFrames, which cem-spark does not use under Spark Connect. Run it with "
            "spark-submit, or leave out --graphframes and raise --max-driver-edges if one process "
            "can hold the graph."
        )
    if not all(jvm.has_class(spark, name) for name in CLASSES):
        raise InputError(
            "This needs the GraphFrames jars, which Spark was started without. Pass --jars maven, "
            "or run `make jars` and pass --jars .jars. With spark-submit or your own session, "
            f"use --packages {coordinates()[0]} (spark.jars.packages)."
        )


def _require_plugin(spark: SparkSession) -> None:
    if PLUGIN not in (setting(spark, PLUGINS) or ""):
        raise InputError(
            "This needs GraphFrames, which the Connect server was started without. Start it with "
            f"--packages {coordinates()[0].replace(':graphframes-', ':graphframes-connect-')} "
            f"--conf {PLUGINS}={PLUGIN}."
        )


def to_graphframe(edges: DataFrame) -> Any:
    spark = edges.sparkSession
    if is_remote(spark):
        _require_plugin(spark)
    else:
        require_jars(spark)
    from graphframes import GraphFrame

    vertices = edges.select(F.explode(F.array("src", "dst")).alias("id")).distinct()
    return GraphFrame(vertices, edges)
