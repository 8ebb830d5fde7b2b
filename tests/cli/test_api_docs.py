"""Each public function says what its arguments are, and its example runs."""

import doctest
import inspect
import re
from typing import get_args, get_type_hints

import pytest

import cem_spark
from cem_spark import api

FUNCTIONS = [name for name in cem_spark.__all__ if name.islower()]


def described(function, heading):
    section = re.search(rf"^{heading}:\n((?: .*\n?)+)", inspect.getdoc(function), re.MULTILINE)
    return set(re.findall(r"^    (\w+):", section[1], re.MULTILINE)) if section else set()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_arguments_are_described_and_typed(name):
    function = getattr(cem_spark, name)
    parameters = inspect.signature(function).parameters.values()
    assert described(function, "Args") == {p.name for p in parameters if p.kind != p.VAR_KEYWORD}
    for rest in (p for p in parameters if p.kind == p.VAR_KEYWORD):
        (typed,) = get_args(rest.annotation)
        assert described(function, "Keyword Args") == set(get_type_hints(typed))
        required = [None for p in parameters if p.default is p.empty and p is not rest]
        with pytest.raises(cem_spark.InputError, match="There is no setting") as error:
            function(*required, nonsense=1)
        accepted = str(error.value).partition("one of ")[2].rstrip(".").split(", ")
        assert set(accepted) == set(get_type_hints(typed))


@pytest.mark.system
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(spark, tmp_path, name):
    own = inspect.getdoc(getattr(cem_spark, name))
    assert ">>> " in own
    # The JVM does not follow Python into another folder.
    text = re.sub(r'"(posts|result|graph\.csv)"', rf'"{tmp_path}/\1"', f"{api.__doc__}\n\n{own}")
    example = doctest.DocTestParser().get_doctest(text, {"spark": spark}, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0
