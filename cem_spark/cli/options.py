"""The commands and their flags, with a TOML file underneath."""

import argparse
import sys
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NoReturn

from cem_spark.cli.flags import Exclusion, Explain, Files, Known, Previous, Process, Profiles, Truth
from cem_spark.errors import InputError
from cem_spark.settings import (
    Comparing,
    Erasure,
    EvaluateOptions,
    Export,
    Extras,
    GraphOptions,
    Limits,
    Output,
    ReadOptions,
    Request,
    RunOptions,
    Sampling,
    Settings,
    Simulation,
    Validated,
    flag,
    from_options,
    value_type,
)
from cem_spark.version import __version__

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


@dataclass(frozen=True)
class Invocation:
    """A command line, parsed."""

    command: str
    trace: str
    graph: str
    conf: dict[str, str]
    request: Request
    process: Process
    truth: Truth
    known: Known
    profiles: Profiles
    exclude_users: tuple[str, ...]
    previous: Previous
    sampling: Sampling
    explain: Explain
    export: Export
    simulation: Simulation
    files: Files


@dataclass(frozen=True)
class Command:
    text: str
    inputs: tuple[str, ...]
    groups: tuple[type[Validated], ...]
    usual: str  # the flags that most runs need, which lead the help
    out: str | None = "DIR"  # what --out names, if it is needed


COMMANDS = {
    "infer": Command(
        "infer who follows whom",
        ("trace",),
        (
            Output,
            Settings,
            Known,
            Profiles,
            Extras,
            Previous,
            Limits,
            Exclusion,
            Erasure,
            ReadOptions,
            RunOptions,
            Truth,
            EvaluateOptions,
        ),
        "out method known known_users profiles report overwrite columns since until",
    ),
    "sample": Command(
        "choose whose follow lists to fetch",
        ("trace",),
        (Output, Sampling, Exclusion, ReadOptions),
        "out users seed",
        "FILE",
    ),
    "inspect": Command(
        "say what a trace holds and what it will cost",
        ("trace",),
        (ReadOptions, Profiles, Exclusion),
        "columns",
        None,
    ),
    "evaluate": Command(
        "evaluate any graph against a trace",
        ("trace", "graph"),
        (Output, Truth, EvaluateOptions, Exclusion, Erasure, ReadOptions),
        "truth out",
        None,
    ),
    "compare": Command(
        "run every method and write a report",
        ("trace",),
        (
            Output,
            Comparing,
            Truth,
            Known,
            Profiles,
            Settings,
            EvaluateOptions,
            Exclusion,
            Erasure,
            ReadOptions,
            RunOptions,
        ),
        "out methods truth overwrite",
    ),
    "explain": Command(
        "say who got each post from whom, or why a user has each edge",
        ("trace", "graph"),
        (Output, Explain, Profiles, Exclusion, Erasure, ReadOptions),
        "post user out",
        None,
    ),
    "users": Command(
        "say who spreads posts, and which communities there are",
        ("trace", "graph"),
        (Output, GraphOptions, Previous, Profiles, Exclusion, Erasure, ReadOptions),
        "out overwrite",
    ),
    "export": Command(
        "write a graph as CSV, GraphML or GEXF",
        ("graph",),
        (Output, Export, Exclusion),
        "out follower_first timeline",
        "FILE",
    ),
    "simulate": Command(
        "make a trace with its true graph", (), (Output, Simulation, Files), "out rows seed format"
    ),
}
# A second one of these must not silently take the place of the first.
NAMING_INPUTS = ("exclude_users", "known", "known_users", "truth", "truth_users", "profiles")
INPUTS = {
    "trace": "a file, a folder, a glob or table:NAME",
    "graph": "a result folder, or an edge list of src, dst (dst follows src)",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _parser() -> _Parser:
    parser = _Parser(prog="cem-spark", description="Infer who follows whom from a log of reposts.")
    parser.add_argument("--version", action="version", version=f"cem-spark {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        words = [word.upper() for word in command.inputs]
        if command.out:
            words.append(f"--out {command.out}")
        words.append("[options]")
        # No abbreviations: a later flag would make them ambiguous and break scripts.
        sub = commands.add_parser(
            name,
            help=command.text,
            description=command.text,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
            usage=" ".join(["%(prog)s", *words]),
        )
        for positional in command.inputs:
            sub.add_argument(positional, metavar=positional.upper(), help=INPUTS[positional])
        usual, groups = sub.add_argument_group("Most runs need only"), (*command.groups, Process)
        entries = {entry.name: (group, entry) for group in groups for entry in fields(group)}
        if name == "compare":
            del entries["method"]
        for first in command.usual.split():
            _add_flag(usual, *entries.pop(first), command.out if first == "out" else None)
        sections = {group: sub.add_argument_group(str(group.__doc__)[:-1]) for group in groups}
        for group, entry in entries.values():
            _add_flag(sections[group], group, entry)
        last = sections[Process].add_argument
        last("--conf", action="append", metavar="KEY=VALUE", help="a setting for Spark")
        last("--config", action="append", metavar="FILE", help="TOML settings; flags win")
    return parser


def _add_flag(section: Any, group: type[Validated], entry: Any, metavar: str | None = None) -> None:
    kind, rules, text = value_type(group, entry.name), entry.metadata, entry.metadata["help"]
    if entry.default not in (None, False) or type(entry.default) in (int, float):
        text += f" (default: {entry.default})"
    how: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
    if kind is not bool:
        named = metavar or rules.get("metavar") or "|".join(rules.get("choices", "N"))
        how = {"type": kind, "metavar": named}
        if entry.name in NAMING_INPUTS:
            how["action"] = "append"
    section.add_argument(flag(entry.name), dest=entry.name, help=text, **how)


def parse(arguments: list[str]) -> Invocation:
    given = vars(_parser().parse_args(arguments))
    name, conf = given["command"], given.get("conf", [])
    command = COMMANDS[name]
    known = {entry.name for group in (*command.groups, Process) for entry in fields(group)}
    settings = [pair for path in given.get("config", []) for pair in _read_config(path)]
    lists = [value for key, value in settings if key == "exclude_users"]
    lists = [path for value in lists for path in (value if isinstance(value, list) else [value])]
    lists = lists + given.pop("exclude_users", []) if "exclude_users" in known else []
    for key in given.keys() & NAMING_INPUTS:
        if len(set(given[key])) > 1:
            raise InputError(f"{flag(key)} is given twice. Name one folder or glob for all files.")
        given[key] = given[key][0]
    options = {key: value for key, value in (*settings, *given.items()) if key in known}
    if not options.get("out") and (command.out or "out" in options):
        raise InputError(f"{name} needs --out, the place to write to.")
    for key, value in (*options.items(), *(("exclude_users", path) for path in lists)):
        # Usually a scheduler's variable that was not set.
        if value == "" and key in (*NAMING_INPUTS, "previous", "pseudonyms"):
            raise InputError(f"{flag(key)} is empty. Give it a path, or leave the flag out.")
    if not all("=" in pair for pair in conf):
        raise InputError("--conf takes KEY=VALUE, such as --conf spark.driver.memory=8g.")
    return Invocation(
        name,
        given.get("trace", ""),
        given.get("graph", ""),
        dict(pair.split("=", 1) for pair in conf),
        Request.of(options, "known" in options),
        from_options(Process, options),
        from_options(Truth, options),
        from_options(Known, options),
        from_options(Profiles, options),
        tuple(dict.fromkeys(str(Exclusion(path).exclude_users) for path in lists)),
        from_options(Previous, options),
        from_options(Sampling, options),
        from_options(Explain, options),
        from_options(Export, options),
        from_options(Simulation, options if name == "simulate" else {}),
        from_options(Files, given if name == "simulate" else {}),  # a file's `format` is of inputs
    )


def _read_config(path: str) -> list[tuple[str, Any]]:
    """One file can serve several commands: each takes the settings that it knows."""
    try:
        values = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read the settings in {path}: {error}. Fix --config or the file. In cluster "
            "mode, ship it with spark-submit --files, and give its bare name."
        ) from error
    groups = [group for command in COMMANDS.values() for group in (*command.groups, Process)]
    known = {flag(entry.name): entry.name for group in groups for entry in fields(group)}
    options = []
    for key, value in values.items():
        if flag(key) not in known:
            raise InputError(
                f"{path} sets {key!r}, which is no setting. Keys are flags without the --, "
                "in no section."
            )
        is_time = known[flag(key)] in ("since", "until")  # TOML has dates and numbers of its own
        options.append((known[flag(key)], str(value) if is_time else value))
    return options
