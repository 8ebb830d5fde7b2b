"""The `cem-spark` command: options in, one message and an exit code out."""

import io
import logging
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from cem_spark import redaction
from cem_spark.cli import starting
from cem_spark.cli.parsing import Invocation, parse
from cem_spark.cli.starting import Session
from cem_spark.cli.status import Status
from cem_spark.errors import CemSparkError, root_cause
from cem_spark.logs import logging_as
from cem_spark.progress import log
from cem_spark.spark.phases import Phases

INTERRUPTED = 130
_told_to_stop = threading.Event()


def run(command: str | None = None) -> None:
    """The entry point of the console script, and of jobs/ with their own `command`.

    On success it returns, since platforms that call it in their own process take any exit for a
    failure.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Spark owns the cores
    with _stopping_cleanly():
        code = main([command, *sys.argv[1:]] if command else sys.argv[1:])
    if code:
        sys.exit(code)


def main(arguments: list[str], spark: Any = None) -> int:
    """Run a command: on `spark`, else on this process's session, else on one of its own."""
    with redaction.hiding([*arguments, os.environ.get("SPARK_REMOTE", "")]):
        return _main(arguments, spark)


def _main(arguments: list[str], spark: Any) -> int:
    # Known before parsing, so that a bad flag is reported in the same way.
    style, status = _peek(arguments, "--log"), Status(_peek(arguments, "--status"))
    session = None if spark is None else Session(spark, ours=False)
    verbose, phases, stderr = False, Phases(), sys.stderr
    try:
        given = parse(arguments)
        style, verbose = given.options.log, given.process.verbose
        status.path = given.process.status
        with logging_as(style, stderr):
            if session is None:
                with phases.enter("start"):
                    session = starting.session_for(given)
            status.begin(session.spark)
            text, summary = _execute(given, session, phases)
        status.end(session.spark, 0, False, text, summary)
    except SystemExit as ended:  # after --help or --version
        return int(ended.code or 0)
    except (Exception, KeyboardInterrupt) as error:
        code, retry, message = _verdict(error, verbose)
        with logging_as("json" if style == "json" else "plain", stderr):
            values = {"exit_code": code, "retry": retry}
            log.error(message, extra={"event": "error", "values": values})
            try:
                session = session or (_session_for_status() if status.path else None)
                status.end(session and session.spark, code, retry, message)
            except Exception as second:  # the first error is the one to return
                log.warning(f"--status was not written: {root_cause(second)}")
        return code
    else:
        _show(text)
        return 0
    finally:
        if session is not None and session.ours:
            with suppress(Exception):  # the same signal may have ended the JVM
                session.spark.stop()


def _execute(given: Invocation, session: Session, phases: Phases) -> tuple[str, dict[str, Any]]:
    from cem_spark.cli.handlers import HANDLERS
    from cem_spark.results.catalog import require_lasting
    from cem_spark.runs.run import begin
    from cem_spark.spark.session import is_remote

    spark, table = session.spark, getattr(given.options, "edges_table", None)
    if table and session.ours and not is_remote(spark):
        require_lasting(spark, table)
    run = begin(spark, given.options, phases)
    text, summary = HANDLERS[given.command](run, given.options)
    return redaction.without_known(text), summary


def _peek(arguments: list[str], flag: str) -> str | None:
    words = [
        part for word in arguments for part in (word.split("=", 1) if word[:2] == "--" else [word])
    ]
    return dict(zip(words, words[1:], strict=False)).get(flag)


def _verdict(error: BaseException, verbose: bool) -> tuple[int, bool, str]:
    """The exit code, whether to retry, and the message."""
    # Whatever fails after a stop signal fails because of it.
    if isinstance(error, KeyboardInterrupt) or _told_to_stop.is_set():
        return INTERRUPTED, True, "Interrupted. The same command resumes from its last checkpoint."
    if isinstance(error, CemSparkError):
        return error.exit_code, error.retry, str(error)
    if verbose:
        print(redaction.redacted(traceback.format_exc()), file=sys.stderr)
    return 1, True, f"{root_cause(error)}. Run again; --verbose shows the details."


def _session_for_status() -> Session | None:
    """A session to write the status with after a bad flag, where a platform's is needed."""
    from cem_spark.spark.session import submitted

    return starting.hosts_session() or (starting.start(None, {}, False) if submitted() else None)


def _show(text: str) -> None:
    """Print to a host's stdout, which may be any object with `write`, in any encoding."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """A scheduler's stop signal unwinds like Ctrl-C, which frees the output folder."""
    if threading.current_thread() is not threading.main_thread():  # which alone gets signals
        yield
        return

    def stop(number: int, frame: object) -> None:
        if not _told_to_stop.is_set():  # a second signal must not cut the tidying short
            _told_to_stop.set()
            # If the JVM got the signal too, PySpark's threads now print tracebacks about its end.
            sys.stderr = io.StringIO()
            raise KeyboardInterrupt

    # Py4J logs a traceback for each call that is cut short, on stderr unless there is a handler.
    silence = logging.NullHandler()
    logging.root.addHandler(silence)
    hosts_handler, stderr = signal.signal(signal.SIGTERM, stop), sys.stderr
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, hosts_handler or signal.SIG_DFL)
        logging.root.removeHandler(silence)
        sys.stderr = stderr
        _told_to_stop.clear()
