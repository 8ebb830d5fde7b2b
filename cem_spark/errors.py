"""Failures that a user can act on. Each message names the cause and the cure."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from py4j.protocol import Py4JError

from cem_spark.redaction import redacted

_DEATH = re.compile(
    r"Python worker (exited unexpectedly|failed to connect)|ExecutorLostFailure|OutOfMemoryError"
    r"|^MemoryError|reading the port number from|SparkContext was shut down",
    re.MULTILINE,
)
_LOST_ROWS = re.compile(r"CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND|Checkpoint block \w+ not found")
_NEW_JAVA = re.compile(r"getSubject is (not supported|supported only)")
WINDOWS_ADVICE = (
    "cem-spark runs on Linux and macOS. On Windows, run it inside WSL (wsl --install), where "
    r"C:\data\posts.csv is /mnt/c/data/posts.csv."
)


class CemSparkError(Exception):
    """Base of every expected failure; `exit_code` is what the command returns."""

    exit_code = 1
    retry = True  # whether the same run may succeed later

    def __init__(self, message: str) -> None:
        super().__init__(redacted(message))


class InputError(CemSparkError, ValueError):
    """The input or a setting is wrong, so a retry would fail the same way."""

    exit_code = 2
    retry = False


class StrictError(CemSparkError):
    """The run broke a condition of --strict, or differs too much from the previous one."""

    exit_code = 3
    retry = False


class BusyError(CemSparkError):
    """Another live run holds the result folder."""

    exit_code = 4


class StorageError(CemSparkError):
    """A file system refused a read or a write."""

    exit_code = 5


class SolverError(CemSparkError):
    """SCIP did not prove a block optimal."""

    exit_code = 6
    retry = False


def full_text(error: BaseException) -> str:
    """With the JVM's stack and causes, which PySpark keeps apart for some failures."""
    stack = getattr(error, "getStackTrace", lambda: getattr(error, "stackTrace", None))()
    return f"{error}\n{stack or ''}"


def root_cause(error: BaseException) -> str:
    """The line of a Spark failure that says what went wrong, without the stack around it."""
    java = getattr(error, "java_exception", None)
    try:
        while java is not None and java.getCause() is not None:
            java = java.getCause()
        text = str(error) if java is None else java.toString()
    except (Py4JError, ConnectionError):  # the details were in the JVM
        return "Spark's JVM has ended"
    text = re.sub(r":[ \t]*\n\s*(?!\s|Traceback|File )", ": ", text)  # a message on the next line
    lines = [line for line in text.splitlines() if line.strip() and not line[0].isspace()]
    if not lines:
        return type(error).__name__
    causes = [line for line in lines if line.startswith("Caused by: ")]  # as Connect spells them
    if causes and "Traceback" not in text:
        return causes[-1].removeprefix("Caused by: ")[:400]
    return (lines[-1] if "Traceback" in text else lines[0])[:400]


@contextmanager
def worker_errors() -> Iterator[None]:
    """Raise what a kernel raised, which Spark hands back as the text of a traceback."""
    try:
        yield
    except CemSparkError:
        raise
    except Exception as error:
        kinds = {kind.__name__: kind for kind in CemSparkError.__subclasses__()}
        raised = re.search(r"^cem_spark\.errors\.(\w+): (.*)", str(error), re.MULTILINE)
        if raised and raised[1] in kinds:
            raise kinds[raised[1]](raised[2]) from error
        text = full_text(error)
        absent = re.search(r"(No module named '?[\w.]+'?|Cannot run program \"[^\"]*\")", text)
        if absent and not isinstance(error, ImportError):
            raise InputError(
                f"The Python on Spark's executors lacks cem-spark or a part of it ({absent[1]}). "
                "Install the same version of cem-spark there, or ship it with --archives, and "
                "point PYSPARK_PYTHON of the cluster or the Connect server at that Python."
            ) from error
        if _NEW_JAVA.search(text):
            raise InputError(
                "This Spark cannot use Java 23 or later. Install Java 17 or 21, and set JAVA_HOME "
                "to it."
            ) from error
        if _LOST_ROWS.search(text):
            raise CemSparkError(
                "An executor was lost or given back, with rows that only it held. Start again from "
                "the input. With an output folder (--out, or out= in Python), a run outlives any "
                "loss of executors."
            ) from error
        if died := _DEATH.search(text):
            raise CemSparkError(
                f"A process of Spark's died or ran out of memory ({died[0]}). The input is not "
                "at fault. Run again; if it recurs, give the executors more memory, also outside "
                "the JVM (spark.executor.memoryOverhead), or fewer cores each."
            ) from error
        raise
