"""The `cem-spark` command: options in, one message and an exit code out."""

import os
import signal
import sys
import threading
import traceback
from typing import Any, NoReturn

from cem_spark.cli.logs import logging_as
from cem_spark.cli.options import Invocation, parse
from cem_spark.errors import CemSparkError, InputError, root_cause
from cem_spark.progress import log
from cem_spark.spark.clock import Clock

INTERRUPTED = 130


def main(arguments: list[str], spark: Any = None) -> int:
    """Run a command, on `spark` if given, else on a session of its own."""
    # Known before parsing, so that a bad flag is reported in the same style.
    style = "json" if "--log json" in " ".join(arguments).replace("=", " ") else "plain"
    verbose = False
    try:
        given = parse(arguments)
        style, verbose = given.process.log, given.process.verbose
        with logging_as(style):
            text = _execute(given, spark)
        print(text)
        return 0
    except CemSparkError as error:
        message, code = str(error), error.exit_code
    except KeyboardInterrupt:
        message, code = (
            "Interrupted. The same command resumes from its last checkpoint.",
            INTERRUPTED,
        )
    except Exception as error:
        if verbose:
            traceback.print_exc()
        message, code = f"{root_cause(error)}. Run again; --verbose shows the details.", 1
    with logging_as("json" if style == "json" else "plain"):
        log.error(message, extra={"event": "error", "values": {"exit_code": code}})
    return code


def _execute(given: Invocation, spark: Any) -> str:
    clock, own = Clock(), spark is None
    if own:
        with clock.stage("start"):
            spark = _start(given)
    try:
        from cem_spark.cli.commands import HANDLERS, Run

        return HANDLERS[given.command](Run(spark, given.request, given.trace, clock), given)
    finally:
        if own:
            spark.stop()


def _import_commands() -> None:
    import cem_spark.cli.commands  # noqa: F401


def _start(given: Invocation) -> Any:
    from cem_spark.spark import session
    from cem_spark.spark.graphframes import jar_settings

    process, conf = given.process, given.conf
    if remote := process.remote or os.environ.get("SPARK_REMOTE"):
        if process.cores or process.jars:
            raise InputError("--cores and --jars are for the embedded Spark. Set up the server.")
        return session.connect(remote, conf)
    if process.jars:
        conf = conf | jar_settings(process.jars)
    heavy = process.jars or (given.trace and not session.is_small(given.trace))
    if heavy and not session.submitted():
        conf = {session.JAVA_OPTIONS: session.java_options(optimising=True), **conf}
    # The JVM takes seconds to start, which is time enough to import everything else.
    importing = threading.Thread(target=_import_commands)
    importing.start()
    try:
        spark = session.start(process.cores, conf, process.verbose)
    finally:
        importing.join()
    if given.command != "simulate":
        session.wake_workers(spark)
    return spark


def run(command: str | None = None) -> NoReturn:
    """The entry point of the console script, and of jobs/ with their own `command`."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Spark owns the cores
    # A scheduler's stop signal unwinds like Ctrl-C, which frees the output folder.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.exit(main([command, *sys.argv[1:]] if command else sys.argv[1:]))
