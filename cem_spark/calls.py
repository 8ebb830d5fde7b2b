"""A command's declaration as a function of the API, with its keywords and their help."""

import functools
import inspect
import re
import sys
import textwrap
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import MISSING, Field, fields
from typing import Any, ParamSpec, TypeVar

from cem_spark.logs import logging_as
from cem_spark.progress import log
from cem_spark.runs.commands import Declared, options_of

Keywords = ParamSpec("Keywords")
Returned = TypeVar("Returned")
DATA = """Data may be a path, a Spark or pandas DataFrame, or an Arrow table. A trace may also be a
`Trace`, a graph a `Result`, and `exclude_users` a list of ids."""


def taking(
    command: Callable[Keywords, Declared],
) -> Callable[[Callable[[Declared], Returned]], Callable[Keywords, Returned]]:
    """Give a function of a command's options the arguments that its declaration takes."""
    declared: Any = command
    signature = inspect.signature(command)

    def decorate(body: Callable[[Declared], Returned]) -> Callable[Keywords, Returned]:
        @functools.wraps(body)
        def function(*positional: Keywords.args, **keywords: Keywords.kwargs) -> Returned:
            own = {name: keywords[name] for name in keywords if name in signature.parameters}
            given = signature.bind(*positional, **own).arguments
            options = options_of(declared, keywords | given)
            # A program that has set up logging gets the records there, and not twice.
            is_logged = options.log == "auto" and log.hasHandlers()
            with nullcontext() if is_logged else logging_as(options.log, sys.stderr):
                return body(options)

        returned = inspect.signature(body).return_annotation
        vars(function)["__signature__"] = signature.replace(return_annotation=returned)
        entries = {entry.name: entry for entry in fields(declared)}
        lines = [line for name in signature.parameters for line in _help(entries[name])]
        about_data = ["", DATA] if "exclude_users" in entries else []
        first, rest = str(inspect.getdoc(body)).split("\n\n", 1)
        function.__doc__ = "\n".join([first, *about_data, "", "Args:", *lines, "", rest])
        return function

    return decorate


def _help(entry: Field) -> list[str]:
    """An option's help, in which a flag such as --max-change becomes `max_change`."""
    rules = entry.metadata
    text = re.sub(r"--([a-z-]+)", lambda flag: f"`{flag[1].replace('-', '_')}`", rules["help"])
    choices = f" ({', '.join(rules['choices'])})" if "choices" in rules else ""
    default = "" if entry.default in (None, MISSING) else f"; {entry.default!r} by default"
    line = f"{entry.name}: {text}{choices}{default}."
    return textwrap.wrap(line, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
