"""The `cem-spark` command: options in, one message and an exit code out."""

import os
import signal
import sys
import threading
import traceback
from importlib import import_module
from typing import Any, NoReturn

from cem_spark.cli.logs import logging_as
from cem_spark.cli.options import parse
from cem_spark.errors import CemSparkError, root_cause
from cem_spark.progress import Clock, log

INTERRUPTED = 130


def main(arguments: list[str], spark: Any = None) -> int:
    """Run a command, on `spark` if given, else on a session of its own."""
    # Known before parsing, so that a bad flag is reported in the same style.
    options: dict[str, Any] = {
        "log": "json" if "--log json" in " ".join(arguments).replace("=", " ") else "plain"
    }
    try:
        options = parse(arguments)
        with logging_as(options.get("log", "auto")):
            text = _execute(options, spark)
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
        if options.get("verbose"):
            traceback.print_exc()
        message, code = f"{root_cause(error)}. Run again; --verbose shows the details.", 1
    with logging_as("json" if options.get("log") == "json" else "plain"):
        log.error(message, extra={"event": "error", "values": {"exit_code": code}})
    return code


def _execute(options: dict[str, Any], spark: Any) -> str:
    clock, own = Clock(), spark is None
    if own:
        with clock.stage("start"):
            spark = _start(options)
    try:
        commands = import_module("cem_spark.cli.commands")
        return str(getattr(commands, options["command"])(spark, options, clock))
    finally:
        if own:
            spark.stop()


def _start(options: dict[str, Any]) -> Any:
    from cem_spark.spark import session
    from cem_spark.spark.graphframes import jar_settings

    conf = dict(pair.split("=", 1) for pair in options.get("conf", []))
    if options.get("jars"):
        # GraphFrames does its work in the JVM.
        conf = {session.JAVA_OPTIONS: session.java_options(optimising=True), **conf}
        conf |= jar_settings(options["jars"])
    # The JVM takes seconds to start, which is time enough to import everything else.
    importing = threading.Thread(target=import_module, args=["cem_spark.cli.commands"])
    importing.start()
    try:
        spark = session.start(options.get("cores"), conf, options.get("verbose", False))
    finally:
        importing.join()
    if options["command"] != "simulate":
        session.wake_workers(spark)
    return spark


def run(command: str | None = None) -> NoReturn:
    """The entry point of the console script, and of jobs/ with their own `command`."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Spark owns the cores
    # A scheduler's stop signal unwinds like Ctrl-C, which frees the output folder.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.exit(main([command, *sys.argv[1:]] if command else sys.argv[1:]))
