"""The flags and the help, made from the commands' declarations."""

import argparse
import inspect
from dataclasses import MISSING, Field, fields
from typing import Any, NoReturn

from cem_spark.cli.process import Process
from cem_spark.errors import InputError
from cem_spark.options import flag, value_type
from cem_spark.runs.commands import COMMANDS, Command
from cem_spark.runs.groups import Logging
from cem_spark.version import __version__

POSITIONAL = ("trace", "graph")
# Every option of any command, by its name.
FLAGS = {
    entry.name: entry
    for declared in (*COMMANDS.values(), Process)
    for entry in fields(declared)
    if entry.name not in POSITIONAL
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parser() -> argparse.ArgumentParser:
    """A parser that gives only the flags that were set. One that names an input gives a list."""
    whole = _Parser(prog="cem-spark", description="Infer who follows whom from a log of reposts.")
    whole.add_argument("--version", action="version", version=f"cem-spark {__version__}")
    commands = whole.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        # No abbreviations: a later flag would make them ambiguous and break scripts.
        own = commands.add_parser(
            name,
            help=command.__doc__,
            description=command.__doc__,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
        )
        _add_command(own, command)
    return whole


def _add_command(parser: argparse.ArgumentParser, command: type[Command]) -> None:
    entries = {entry.name: entry for entry in (*fields(command), *fields(Process))}
    inputs = [name for name in POSITIONAL if name in entries]
    out = [f"--out {entries['out'].metadata['metavar']}"] if command.must_write else []
    parser.usage = " ".join(["%(prog)s", *map(str.upper, inputs), *out, "[options]"])
    for name in FLAGS.keys() - entries.keys():  # so that the refusal can say why
        _add_flag(parser, FLAGS[name], argparse.SUPPRESS)
    for name in inputs:
        parser.add_argument(name, metavar=name.upper(), help=entries.pop(name).metadata["help"])

    sections = {"Most runs need only": command.usual.split()}
    for group in (*(own for own in command.__mro__ if own is not Logging), Logging, Process):
        title = "Further options" if group is command else str(group.__doc__).rstrip(".")
        sections[title] = list(inspect.get_annotations(group))
    for title, names in sections.items():
        section = parser.add_argument_group(title)
        for entry in (entries.pop(name) for name in names if name in entries):
            _add_flag(section, entry, _help(entry))
    section.add_argument("--conf", action="append", metavar="KEY=VALUE", help="a setting for Spark")
    section.add_argument(
        "--config", action="append", metavar="FILE", help="TOML settings; flags win"
    )


def _help(entry: Field) -> str:
    is_plain = entry.default is MISSING or entry.default is None or entry.default is False
    return entry.metadata["help"] + ("" if is_plain else f" (default: {entry.default})")


def _add_flag(section: Any, entry: Field, text: str) -> None:
    kind, rules = value_type(entry), entry.metadata
    how: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
    if kind is not bool:
        how = {"type": kind, "metavar": rules.get("metavar") or "|".join(rules.get("choices", "N"))}
    if rules.get("is_data"):
        how["action"] = "append"
    # Python 3.10 would add "(default: ...)" to the help of a switch, and so show a hidden one.
    section.add_argument(flag(entry.name), dest=entry.name, **how).help = text
