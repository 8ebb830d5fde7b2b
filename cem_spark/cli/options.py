"""The commands and their flags, with a TOML file underneath."""

import argparse
import sys
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NoReturn

from cem_spark import __version__
from cem_spark.errors import InputError
from cem_spark.settings import (
    METHODS,
    JudgeOptions,
    ReadOptions,
    RunOptions,
    Settings,
    Simulation,
    Validated,
    flag,
    from_options,
    setting,
    value_type,
)

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


@dataclass(frozen=True)
class Process(Validated):
    """Spark and logging."""

    cores: int | None = setting(None, "cores for the embedded Spark; all if absent", least=1)
    jars: str | None = setting(None, "GraphFrames' jars: a folder, a list of files, or `maven`")
    log: str = setting(
        "auto", "bars on a terminal, else plain lines", choices=("auto", "plain", "json", "quiet")
    )
    verbose: bool = setting(False, "show Spark's own log, and tracebacks")


@dataclass(frozen=True)
class Output(Validated):
    """Where to write."""

    out: str | None = setting(None, "the output: a path or any URI that Spark knows")
    overwrite: bool = setting(False, "replace an earlier output, once the new one is whole")
    lease_seconds: float = setting(
        60.0, "a run elsewhere that is silent this long is dead", least=1
    )


@dataclass(frozen=True)
class Infer(Validated):
    """Further outputs."""

    report: bool = setting(False, "also write report.html")
    edges_table: str | None = setting(None, "also write the edges to this catalog table")


@dataclass(frozen=True)
class Truth(Validated):
    """Accuracy."""

    truth: str | None = setting(None, "the true graph, as an edge list of src, dst")


@dataclass(frozen=True)
class Compare(Validated):
    """What to compare."""

    methods: str = setting(",".join(METHODS), "the methods, separated by commas")
    holdout: bool = setting(True, "also score each method on held-out later episodes")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not set(self.methods.split(",")) <= set(METHODS):
            self._refuse("methods", "some of " + ",".join(METHODS))


@dataclass(frozen=True)
class Explain(Validated):
    """One post in place of the whole trace."""

    post: str | None = setting(None, "print and draw the tree of this post")
    picture: str | None = setting(None, "a .png or .svg file for it; post-ID.png if absent")
    graph_columns: str | None = setting(None, "the edge list's columns, such as src=a,dst=b")


@dataclass(frozen=True)
class Export(Validated):
    """The exported file."""

    to: str | None = setting(
        None, "its format; by --out's ending if absent", choices=("csv", "graphml", "gexf")
    )
    raw: bool = setting(False, "leave CSV ids as they are, even those a spreadsheet would run")


@dataclass(frozen=True)
class Command:
    text: str
    inputs: tuple[str, ...]
    groups: tuple[type[Validated], ...]
    needs_out: bool = True


COMMANDS = {
    "infer": Command(
        "infer who follows whom",
        ("trace",),
        (Output, Settings, Infer, ReadOptions, RunOptions, Truth, JudgeOptions),
    ),
    "inspect": Command(
        "say what a trace holds and what it will cost", ("trace",), (ReadOptions,), False
    ),
    "evaluate": Command(
        "judge any graph against a trace",
        ("trace", "graph"),
        (Output, Truth, JudgeOptions, ReadOptions),
        False,
    ),
    "compare": Command(
        "run every method and write a report",
        ("trace",),
        (Output, Compare, Truth, Settings, JudgeOptions, ReadOptions, RunOptions),
    ),
    "explain": Command(
        "say who got each post from whom", ("trace", "graph"), (Output, Explain, ReadOptions), False
    ),
    "export": Command("write a graph as CSV, GraphML or GEXF", ("graph",), (Output, Export)),
    "simulate": Command("make a trace with its true graph", (), (Output, Simulation)),
}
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
        words = [*map(str.upper, command.inputs), *["--out OUT"] * command.needs_out, "[options]"]
        # No abbreviations: a later flag would make them ambiguous and break scripts.
        sub = commands.add_parser(
            name, help=command.text, description=command.text, allow_abbrev=False,
            argument_default=argparse.SUPPRESS, usage=" ".join(["%(prog)s", *words]),
        )  # fmt: skip
        for positional in command.inputs:
            sub.add_argument(positional, metavar=positional.upper(), help=INPUTS[positional])
        sub.add_argument("--config", metavar="FILE", help="a TOML file of settings; flags win")
        for group in (*command.groups, Process):
            section = sub.add_argument_group(str(group.__doc__).rstrip("."))
            _add_flags(section, group, skipped="method" if name == "compare" else "")
        section.add_argument(
            "--conf", action="append", metavar="KEY=VALUE", help="a setting for the embedded Spark"
        )
    return parser


def _add_flags(section: Any, group: type[Validated], skipped: str) -> None:
    for entry in fields(group):
        if entry.name == skipped:
            continue
        kind, text = value_type(group, entry.name), entry.metadata["help"]
        if entry.default not in (None, False) or type(entry.default) in (int, float):
            text += f" (default: {entry.default})"
        how: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        if kind is not bool:
            choices = entry.metadata.get("choices")
            how = {
                "type": kind,
                "metavar": "|".join(choices) if choices else "TEXT" if kind is str else "N",
            }
        section.add_argument(flag(entry.name), dest=entry.name, help=text, **how)


def parse(arguments: list[str]) -> dict[str, Any]:
    """The options that were given, validated, by setting name."""
    given = vars(_parser().parse_args(arguments))
    command = COMMANDS[given["command"]]
    options = {**(_read_config(given["config"]) if "config" in given else {}), **given}
    for group in (*command.groups, Process):
        from_options(group, options)
    if not options.get("out") and (command.needs_out or "out" in options):
        raise InputError(f"{given['command']} needs --out, the place to write to.")
    if not all("=" in pair for pair in options.get("conf", [])):
        raise InputError("--conf takes KEY=VALUE, such as --conf spark.driver.memory=8g.")
    return options


def _read_config(path: str) -> dict[str, Any]:
    """One file can serve several commands: each takes the settings that it knows."""
    try:
        values = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read the settings in {path}: {error}. Fix --config or the file."
        ) from error
    groups = [group for command in COMMANDS.values() for group in (*command.groups, Process)]
    known = {flag(entry.name): entry.name for group in groups for entry in fields(group)}
    options = {}
    for key, value in values.items():
        if flag(key) not in known:
            raise InputError(
                f"{path} sets {key!r}, which is no setting. Keys are flags without the --, "
                "in no section."
            )
        is_time = known[flag(key)] in ("since", "until")  # TOML has dates and numbers of its own
        options[known[flag(key)]] = str(value) if is_time else value
    return options
