"""Each public function says what its arguments are, and its example runs."""

import doctest
import inspect
import re
from dataclasses import fields

import pytest

import cem_spark
from cem_spark import api
from cem_spark.runs.commands import COMMANDS

FUNCTIONS = [name for name in cem_spark.__all__ if name.islower()]


def described(function, heading):
    section = re.search(rf"^{heading}:\n((?: .*\n?)+)", inspect.getdoc(function), re.MULTILINE)
    return set(re.findall(r"^    (\w+):", section[1], re.MULTILINE)) if section else set()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_arguments_are_described(name):
    function = getattr(cem_spark, name)
    assert described(function, "Args") == set(inspect.signature(function).parameters)


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) & set(COMMANDS)))
def test_a_function_takes_what_its_command_takes(name):
    keywords = set(inspect.signature(getattr(cem_spark, name)).parameters) - {"spark"}
    assert keywords == {entry.name for entry in fields(COMMANDS[name])}


BY_POSITION = {
    "read_trace": "spark path",
    "prepare": "posts",
    "sample": "trace users seed",
    "infer": "trace",
    "evaluate": "trace graph truth",
    "explain": "trace graph graph_columns",
    "users": "trace graph",
    "compare": "trace truth methods holdout",
    "export": "graph out",
    "simulate": "spark",
}


@pytest.mark.parametrize("name", BY_POSITION)
def test_the_arguments_that_go_by_position(name):
    parameters = inspect.signature(getattr(cem_spark, name)).parameters.values()
    assert [p.name for p in parameters if p.kind != p.KEYWORD_ONLY] == BY_POSITION[name].split()


@pytest.mark.system
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(spark, tmp_path, name):
    own = inspect.getdoc(getattr(cem_spark, name))
    assert ">>> " in own
    # The JVM does not follow Python into another folder.
    text = re.sub(r'"(posts|result|graph\.csv)"', rf'"{tmp_path}/\1"', f"{api.__doc__}\n\n{own}")
    example = doctest.DocTestParser().get_doctest(text, {"spark": spark}, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0
