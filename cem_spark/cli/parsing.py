"""A command line, with its TOML files underneath, to a command's options."""

import sys
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from cem_spark.cli.flags import FLAGS, parser
from cem_spark.cli.process import Process
from cem_spark.errors import InputError
from cem_spark.options import flag
from cem_spark.runs.commands import COMMANDS, Command, options_of

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

INPUTS = {name for name, entry in FLAGS.items() if entry.metadata.get("is_data")}
LISTS = "exclude_users"  # the one input of which several add up


@dataclass(frozen=True)
class Invocation:
    """A command line, parsed."""

    command: str
    options: Command
    process: Process
    conf: dict[str, str]


@dataclass(frozen=True)
class _ListFile:
    """A path among the users to leave out, where text is an id. `Path` would damage a URI."""

    path: str

    def __fspath__(self) -> str:
        return self.path


def parse(arguments: list[str]) -> Invocation:
    given = vars(parser().parse_args(arguments))
    name, conf = given.pop("command"), given.pop("conf", [])
    command = COMMANDS[name]
    own = {entry.name for entry in (*fields(command), *fields(Process))}
    in_files = [pair for path in given.pop("config", []) for pair in _read_config(path)]
    shared = {key: value for key, value in in_files if key in own}
    if name == "simulate":
        shared.pop("format", None)  # which in a file is that of the inputs

    lists = [path for key, paths in in_files if key == LISTS and key in own for path in paths]
    lists += given.get(LISTS, [])
    for key in given.keys() & INPUTS - {LISTS}:
        if len(set(given[key])) > 1:
            raise InputError(f"{flag(key)} is given twice. Name one folder or glob for all files.")
        given[key] = given[key][0]
    values = shared | given
    _require_paths([*values.items(), *((LISTS, path) for path in lists)])
    if not values.get("out") and (command.must_write or "out" in values):
        raise InputError(f"{name} needs --out, the place to write to.")
    if not all("=" in pair for pair in conf):
        raise InputError("--conf takes KEY=VALUE, such as --conf spark.driver.memory=8g.")

    shared.pop(LISTS, None)
    if lists:
        given[LISTS] = list(map(_ListFile, dict.fromkeys(lists)))
    of_process = {entry.name for entry in fields(Process)} & values.keys()
    return Invocation(
        name,
        options_of(command, {key: given[key] for key in given.keys() - of_process}, shared),
        Process(**{key: values[key] for key in of_process}),
        dict(pair.split("=", 1) for pair in conf),
    )


def _require_paths(values: list[tuple[str, Any]]) -> None:
    """An empty one is usually a scheduler's variable that was not set."""
    for key, value in values:
        if value == "" and key in (*INPUTS, "pseudonyms"):
            raise InputError(f"{flag(key)} is empty. Give it a path, or leave the flag out.")


def _read_config(path: str) -> list[tuple[str, Any]]:
    """A file's settings by their names. It may hold those of any command."""
    try:
        values = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read the settings in {path}: {error}. Fix --config or the file. In cluster "
            "mode, ship it with spark-submit --files, and give its bare name."
        ) from error
    names = {flag(name): name for name in FLAGS}
    settings = []
    for key, value in values.items():
        if (name := names.get(flag(key))) is None:
            raise InputError(
                f"{path} sets {key!r}, which is no setting. Keys are flags without the --, "
                "in no section."
            )
        paths = value if name == LISTS and isinstance(value, list) else [value]
        if name in INPUTS and not all(isinstance(own, str) for own in paths):
            raise InputError(f"{path} sets {key!r} to {value!r}; it must be a path in quotes.")
        if name in ("since", "until", "lookback"):  # TOML has dates and numbers of its own
            value = str(value)
        settings.append((name, paths if name == LISTS else value))
    return settings
