"""The `cem-spark` command: options in, one message and an exit code out."""

import os
import signal
import sys
import threading
import traceback
from importlib import import_module
from typing import Any, NoReturn

from cem_spark.cli.logs import logging_as
from cem_spark.cli.options import Invocation, parse
from cem_spark.cli.status import Status
from cem_spark.errors import CemSparkError, InputError, root_cause
from cem_spark.progress import log
from cem_spark.spark.clock import Clock

INTERRUPTED = 130


def main(arguments: list[str], spark: Any = None) -> int:
    """Run a command, on `spark` if given, else on a session of its own."""
    # Known before parsing, so that a bad flag is reported in the same way.
    style, status = _peek(arguments, "--log"), Status(_peek(arguments, "--status"))
    own, verbose, clock = spark is None, False, Clock()
    try:
        try:
            given = parse(arguments)
            style, verbose = given.process.log, given.process.verbose
            status.path = given.process.status
            with logging_as(style):
                if own:
                    with clock.stage("start"):
                        spark = _start(given)
                status.begin(spark)
                text = _execute(given, spark, clock, own)
            status.end(spark, 0, False, text)
        except (Exception, KeyboardInterrupt) as error:
            code, retry, message = _verdict(error, verbose)
            with logging_as("json" if style == "json" else "plain"):
                values = {"exit_code": code, "retry": retry}
                log.error(message, extra={"event": "error", "values": values})
                try:
                    spark = spark or (_submitted_session() if status.path else None)
                    status.end(spark, code, retry, message)
                except Exception as second:  # the first error is the one to return
                    log.warning(f"--status was not written: {root_cause(second)}")
            return code
        print(text)
        return 0
    finally:
        if own and spark is not None:
            spark.stop()


def _peek(arguments: list[str], flag: str) -> str | None:
    words = [
        part for word in arguments for part in (word.split("=", 1) if word[:2] == "--" else [word])
    ]
    return dict(zip(words, words[1:], strict=False)).get(flag)


def _verdict(error: BaseException, verbose: bool) -> tuple[int, bool, str]:
    """The exit code, whether to retry, and the message."""
    if isinstance(error, CemSparkError):
        return error.exit_code, error.retry, str(error)
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, True, "Interrupted. The same command resumes from its last checkpoint."
    if verbose:
        traceback.print_exc()
    return 1, True, f"{root_cause(error)}. Run again; --verbose shows the details."


def _submitted_session() -> Any:
    """After a bad flag. Only spark-submit's session knows the cluster's file systems."""
    from cem_spark.spark import session

    return session.start() if session.submitted() else None


def _execute(given: Invocation, spark: Any, clock: Clock, own: bool) -> str:
    from cem_spark.cli.commands import HANDLERS, Run
    from cem_spark.results.catalog import require_lasting
    from cem_spark.spark.session import is_remote

    if own and not is_remote(spark) and given.request.extras.edges_table:
        require_lasting(spark, given.request.extras.edges_table)
    return HANDLERS[given.command](Run(spark, given.request, given.trace, clock), given)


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
    if not session.submitted():
        conf = session.settings_for(given.trace, process.cores, bool(process.jars)) | conf
    # The JVM takes seconds to start, which is time enough to import everything else.
    importing = threading.Thread(target=import_module, args=["cem_spark.cli.commands"])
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
