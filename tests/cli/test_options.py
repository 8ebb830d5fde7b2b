"""From flags, a TOML file and keywords to a command's options, without Spark."""

import re
from dataclasses import fields

import pytest
from helpers import ROOT

import cem_spark
from cem_spark.cli.parsing import parse
from cem_spark.options import value_type
from cem_spark.runs.commands import COMMANDS, Infer

STARTS = {
    "infer": "infer t --out o",
    "compare": "compare t --out o",
    "export": "export g --out o.gexf",
    "evaluate": "evaluate t g",
    "explain": "explain t g",
    "sample": "sample t --out o",
}


def options(command, flags):
    return parse([*STARTS[command].split(), *flags.split()]).options


def test_flags_win_over_the_settings_file(tmp_path):
    file = tmp_path / "s.toml"
    file.write_text(
        'max-iterations = 7\nlambda = 2\nrepair = false\nsince = 2024-02-01T00:00:00Z\nout = "o"'
    )
    found = parse(["infer", "t", "--config", str(file), "--max-iterations", "9"]).options
    since = "2024-02-01 00:00:00+00:00"
    assert found == Infer("t", out="o", max_iterations=9, lambda_=2, repair=False, since=since)
    for line, cause in (
        ("epsilom = 1", "no setting"),
        ('strict = "no"', "true or false"),
        ("known = 5", "a path in quotes"),
    ):
        file.write_text(line)
        with pytest.raises(cem_spark.InputError, match=cause):
            options("infer", f"--config {file}")
    assert options("infer", f"--config {ROOT}/conf/nightly.toml").strict


@pytest.mark.parametrize(
    ("command", "others", "flag", "value", "default"),
    [
        ("infer", "", "graph-columns", '"src=a,dst=b"', None),
        ("export", "", "lease-seconds", "5", "60"),
        ("sample", "", "lease-seconds", "5", "60"),
        ("evaluate", "", "lease-seconds", "5", "60"),
        ("infer", "--method timed", "epsilon", "0.1", "0.001"),
        ("infer", "--known k", "start", '"random"', "lp"),
        ("infer", "--method star", "threshold", "0.9", "0.5"),
        ("infer", "--method star", "checkpoint-seconds", "0", "30"),
        ("infer", "", "seed", "3", "0"),
        ("infer", "", "max-driver-edges", "9", "3000000"),
        ("infer", "", "truth-columns", '"src=a"', None),
        ("compare", "", "method", '"star"', "cem"),
        ("compare", "--methods star,chain", "max-iterations", "3", "100"),
        ("explain", "--user u", "picture", '"a.png"', None),
        ("explain", "--post p", "out", '"o"', None),
    ],
)
def test_a_flag_without_effect_is_refused_unless_shared_or_at_its_default(
    tmp_path, command, others, flag, value, default
):
    with pytest.raises(cem_spark.InputError, match=f"^--{flag} has no effect"):
        options(command, f"{others} --{flag} " + value.strip('"'))
    (tmp_path / "s.toml").write_text(f"{flag} = {value}")
    assert options(command, f"{others} --config {tmp_path}/s.toml") == options(command, others)
    if default is not None:
        assert type(options(command, f"{others} --{flag} {default}")) is COMMANDS[command]


def test_the_same_flags_count_where_they_have_an_effect():
    assert options("infer", "--start random --seed 3").seed == 3
    assert options("infer", "--report --max-driver-edges 9").max_driver_edges == 9
    assert options("compare", "--methods star --known k --all-pairs").all_pairs
    assert options("compare", "--epsilon 0.1 --path-sources 2").epsilon == 0.1


def test_keywords_are_judged_like_flags():
    with pytest.raises(cem_spark.InputError, match="--epsilon has no effect on timed"):
        cem_spark.infer("t", method="timed", epsilon=0.1)
    with pytest.raises(cem_spark.InputError, match="--report has no effect without --out"):
        cem_spark.infer("t", report=True)
    with pytest.raises(cem_spark.InputError, match="--raw has no effect on gexf"):
        cem_spark.export("g", "g.gexf", raw=True)
    with pytest.raises(cem_spark.InputError, match="no setting 'epsilom'.* epsilon,"):
        cem_spark.infer("t", epsilom=1)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_the_commands_own_flags_with_the_usual_ones_first(name, capsys):
    with pytest.raises(SystemExit):
        parse([name, "--help"])
    flags = re.findall(r"^  --([a-z-]+)", capsys.readouterr().out, re.MULTILINE)
    usual, entries = COMMANDS[name].usual.replace("_", "-").split(), fields(COMMANDS[name])
    assert flags[: len(usual)] == usual
    own = {entry.name.rstrip("_").replace("_", "-") for entry in entries} - {"trace", "graph"}
    of_process = {"remote", "cores", "jars", "status", "verbose", "conf", "config"}
    assert sorted(flags) == sorted(own | of_process)
    texts = [entry for entry in entries if value_type(entry) is str]
    assert all(entry.metadata.keys() & {"metavar", "choices"} for entry in texts)
