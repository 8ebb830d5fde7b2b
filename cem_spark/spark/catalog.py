"""Names and descriptions of catalog tables."""

import re

from pyspark.sql import SparkSession

from cem_spark.errors import InputError

_PART = r"`(?:[^`]|``)+`|[^`.\s]+"


def parts(name: str) -> list[str]:
    if not re.fullmatch(rf"(?:{_PART})(?:\.(?:{_PART}))*", name.strip()):
        raise InputError(f"{name!r} is no table's name. Write it as NAME or DATABASE.NAME.")
    return [p[1:-1].replace("``", "`") if p[0] == "`" else p for p in re.findall(_PART, name)]


def spelled(*names: str) -> str:
    """For SQL, in which they then stay names whatever they hold."""
    return ".".join("`" + name.replace("`", "``") + "`" for name in names)


def quoted(name: str) -> str:
    return spelled(*parts(name))


def details(spark: SparkSession, name: str) -> dict[str, str]:
    """Provider, Type, Location and the like. Temporary views have none."""
    rows = spark.sql(f"describe table extended {quoted(name)}").collect()
    names = [row[0] for row in rows]
    heading = "# Detailed Table Information"
    return {row[0]: row[1] for row in rows[names.index(heading) :]} if heading in names else {}


def literal(text: str) -> str:
    """For SQL, in which it then stays text whatever it holds."""
    return "'" + re.sub(r"['\\]", r"\\\g<0>", text) + "'"
