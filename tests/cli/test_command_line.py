"""The command that a report names."""

import shlex
from dataclasses import replace

from cem_spark.cli.parsing import parse
from cem_spark.report import trust
from cem_spark.runs.command_line import how_made
from cem_spark.runs.run import begin


def test_the_command_gives_the_same_settings_and_no_secret(spark):
    flags = "--out o --no-repair --lambda 2 --since 2024-01-01 --columns rid=of --report --strict"
    trace, truth = "s3a://key:se/cret@bucket/my trace.csv?token=secret", "abfss://box@account/t.csv"
    options = parse(["infer", trace, "--truth", truth, *flags.split()]).options
    made = how_made("infer", options, begin(spark, options))
    assert made["input"] == "s3a://bucket/my trace.csv"
    assert parse(shlex.split(made["command"])[1:]).options == replace(options, trace=made["input"])


def test_the_best_method_goes_by_the_truth_and_else_by_the_held_out_reposts():
    def entry(explained, **measured):
        return {"evaluation": measured, "holdout": {"explained_reposts": explained, "edges": 9}}

    judged = {
        "cem": entry(0.5, accuracy={"f1_in_trace": 0.2}),
        "star": entry(0.1, accuracy={"f1_in_trace": 0.3}),
    }
    assert "star did best" in trust.best_method(judged)
    assert "cem explained the most" in trust.best_method({"star": entry(0.1), "cem": entry(0.5)})
