"""Failures that a user can act on. Each message names the cause and the cure."""


class CemSparkError(Exception):
    """Base of every expected failure; `exit_code` is what the command returns."""

    exit_code = 1


class InputError(CemSparkError, ValueError):
    """The input or a setting is wrong, so a retry would fail the same way."""

    exit_code = 2


class StrictError(CemSparkError):
    """The run broke a condition of --strict."""

    exit_code = 3


class BusyError(CemSparkError):
    """Another live run holds the result folder."""

    exit_code = 4


class StorageError(CemSparkError):
    """A file system refused a read or a write."""

    exit_code = 5


class SolverError(CemSparkError):
    """SCIP did not prove a block optimal."""

    exit_code = 6


def root_cause(error: BaseException) -> str:
    """The line of a Spark failure that says what went wrong, without the stack around it."""
    java = getattr(error, "java_exception", None)
    while java is not None and java.getCause() is not None:
        java = java.getCause()
    text = str(error) if java is None else java.toString()
    lines = [line for line in text.splitlines() if line.strip() and not line[0].isspace()]
    if not lines:
        return type(error).__name__
    return (lines[-1] if "Traceback" in text else lines[0])[:400]
