"""How an option is declared. Its flag, TOML key, keyword argument and help all come from that."""

import math
import os
from dataclasses import MISSING, Field, dataclass, field, fields
from datetime import date, timedelta
from typing import Any, TypeVar, get_args

from cem_spark.errors import InputError

Group = TypeVar("Group", bound="Options")
PathLike = str | os.PathLike[str]


def option(default: Any, text: str, **rules: Any) -> Any:
    """A field with its help and its rules.

    Rules:
        choices, least, most: the values that it may have. The bounds are inclusive.
        metavar: what the help calls its value.
        needs: other options. If the command has any of them, one must be set.
        methods: the methods that it has an effect on.
        usual: what a default of None mostly stands for. Stating that is always accepted.
    """
    return field(default=default, metadata={"help": text, **rules})


def data(text: str, default: Any = None, metavar: str = "FILE") -> Any:
    """A field for an input: a path on the command line, and in Python also a table."""
    return option(default, text, metavar=metavar, is_data=True)


def argument(text: str) -> Any:
    """A field for an input that must be given."""
    return data(text, default=MISSING)


def by_position(group: type["Options"], name: str) -> Any:
    """A group's field once more, for a function of the API that also takes it by position."""
    (entry,) = (entry for entry in fields(group) if entry.name == name)
    return field(default=entry.default, metadata=entry.metadata)


def flag(name: str) -> str:
    return "--" + name.rstrip("_").replace("_", "-")


def value_type(entry: Field) -> Any:
    """The type that a flag's value has: the first of the field's annotation."""
    return str if entry.metadata.get("is_data") else (get_args(entry.type) or (entry.type,))[0]


def states_default(entry: Field, value: Any) -> bool:
    is_plain = value is None or isinstance(value, str | int | float)
    return is_plain and value in (entry.default, entry.metadata.get("usual", entry.default))


@dataclass(frozen=True)
class Options:
    """A group of options, or a command, which inherits its groups. Values are checked once."""

    def __post_init__(self) -> None:
        for entry in fields(self):
            value = getattr(self, entry.name)
            if isinstance(value, date):
                self._set(entry.name, value.isoformat())
            elif isinstance(value, timedelta):
                self._set(entry.name, f"{value.total_seconds():f}s")
            elif isinstance(value, os.PathLike):
                self._set(entry.name, os.fspath(value))
            if not (entry.metadata.get("is_data") or (value is None and entry.default is None)):
                self._check(entry)

    def part(self, group: type[Group]) -> Group:
        """One group alone, to pass down. What this command lacks of it has its default."""
        names = [entry.name for entry in fields(group) if hasattr(self, entry.name)]
        return group(**{name: getattr(self, name) for name in names})

    def inputs(self) -> dict[str, Any]:
        """The inputs that were given, by name."""
        names = (entry.name for entry in fields(self) if entry.metadata.get("is_data"))
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def without_effect(self) -> dict[str, str]:
        """The options that are set in vain, each with the end of a sentence that says why."""
        found = {}
        for entry in self._stated():
            needed = [name for name in entry.metadata.get("needs", ()) if hasattr(self, name)]
            if needed and not any(map(self._is_set, needed)):
                found[entry.name] = "without " + " or ".join(map(flag, needed))
        return found

    def _is_set(self, name: str) -> bool:
        return getattr(self, name) is not None and getattr(self, name) is not False

    def _stated(self) -> list[Field]:
        return [e for e in fields(self) if not states_default(e, getattr(self, e.name))]

    def _check(self, entry: Field) -> None:
        value, rules, kind = getattr(self, entry.name), entry.metadata, value_type(entry)
        typed = isinstance(value, (int, float) if kind is float else kind)
        if not typed or (isinstance(value, bool) and kind is not bool):
            wanted = {float: "a number", int: "a whole number", bool: "true or false"}
            self._refuse(entry.name, wanted.get(kind, "text"))
        if value not in rules.get("choices", (value,)):
            self._refuse(entry.name, "one of " + ", ".join(rules["choices"]))
        if kind is float and not math.isfinite(value):
            self._refuse(entry.name, "a finite number")
        if "least" in rules and value < rules["least"]:
            self._refuse(entry.name, f"at least {rules['least']}")
        if "most" in rules and value > rules["most"]:
            hint = ", as a share: 30% is 0.3" if rules.get("metavar") == "SHARE" else ""
            self._refuse(entry.name, f"at most {rules['most']}{hint}")

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)  # the way of a frozen dataclass

    def _refuse(self, name: str, wanted: str) -> None:
        raise InputError(f"{flag(name)} is {getattr(self, name)!r}; it must be {wanted}.")
