"""The options that only the command line has."""

from dataclasses import dataclass

from cem_spark.options import Options, option


@dataclass(frozen=True, kw_only=True)
class Process(Options):
    """Spark and the status."""

    remote: str | None = option(
        None, "a Spark Connect server; SPARK_REMOTE if absent", metavar="URL"
    )
    cores: int | None = option(None, "cores for the embedded Spark; all if absent", least=1)
    jars: str | None = option(
        None, "GraphFrames' jars: a folder, a list of files, or `maven`", metavar="DIR"
    )
    status: str | None = option(
        None, "write here how the run ended, and whether to retry", metavar="FILE"
    )
    verbose: bool = option(False, "show Spark's own log, and tracebacks")
