"""The session that a command runs on: the host's if there is one, else its own."""

import os
import sys
import threading
import time
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from cem_spark.cli.parsing import Invocation
from cem_spark.errors import WINDOWS_ADVICE, InputError


@dataclass(frozen=True)
class Session:
    spark: Any
    ours: bool  # to stop at the end


def hosts_session() -> Session | None:
    """A notebook's or a platform's, in whose process the command was called."""
    if "pyspark.sql" not in sys.modules:
        return None
    spark = import_module("cem_spark.spark.session").existing()
    return None if spark is None else Session(spark, ours=False)


def session_for(given: Invocation) -> Session:
    process, conf = given.process, given.conf
    if hosts := hosts_session():
        if process.cores or process.jars or process.remote or conf:
            raise InputError(
                "This process has a Spark session already, and the command uses it as it is. Leave "
                "out --cores, --conf, --jars and --remote, and set that session up instead."
            )
        return hosts
    if sys.platform == "win32":
        raise InputError(WINDOWS_ADVICE)

    from cem_spark.spark import session
    from cem_spark.spark.graphframes import jar_settings

    if remote := process.remote or os.environ.get("SPARK_REMOTE"):
        if process.cores or process.jars:
            raise InputError("--cores and --jars are for the embedded Spark. Set up the server.")
        return Session(session.connect(remote, conf), ours=True)
    if process.jars:
        conf = conf | jar_settings(process.jars)
    if not session.submitted():
        trace = getattr(given.options, "trace", "")
        conf = session.settings_for(trace, process.cores, bool(process.jars)) | conf
    # The JVM takes seconds to start, which is time enough to import everything else.
    importing = threading.Thread(target=import_module, args=["cem_spark.cli.handlers"])
    importing.start()
    try:
        started = start(process.cores, conf, process.verbose)
    finally:
        importing.join()
    if given.command != "simulate":
        session.wake_workers(started.spark)
    return started


def start(cores: int | None, conf: dict[str, str], verbose: bool) -> Session:
    """A host may have made a SparkContext and no session. It is then older than this call."""
    from cem_spark.spark import session

    began = int(time.time() * 1000)
    spark = session.start(cores, conf, verbose)
    context = spark.sparkContext
    ours = context.startTime >= began
    if (
        ours
        and session.submitted()
        and not verbose
        and not context.getConf().get("spark.log.level")
    ):
        context.setLogLevel("WARN")
    return Session(spark, ours)
