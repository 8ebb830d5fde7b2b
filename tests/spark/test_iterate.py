"""The loop of an iterative method, and a failure that ends the JVM."""

from dataclasses import dataclass
from types import SimpleNamespace

from cem_spark.errors import root_cause
from cem_spark.spark.iterate import MOST_CACHED_PASSES, Method, iterate
from cem_spark.spark.phases import Phases
from cem_spark.spark.remote import to_write
from cem_spark.spark.scratch import Manifest, Scratch
from cem_spark.spark.workspace import Workspace


@dataclass
class Counted:
    frame: object

    def manifest(self):
        return Manifest({}, {"frame": self.frame})


@dataclass
class Depth:
    steps: int
    converged: bool = False

    def line(self):
        return f"{self.steps} steps"


def test_the_lineage_is_cut_also_where_nothing_is_saved_for_a_retry(spark, tmp_path):
    def step(state, history, workspace):
        frame = workspace.carry(state.frame.selectExpr("id + 1 as id").rdd.toDF("id long"), "frame")
        return Counted(frame), Depth(frame.rdd.toDebugString().count(b"PythonRDD"))

    def restore(manifest):
        return Counted(**manifest.frames)

    method, passes = Method(lambda _: Counted(spark.range(1)), step, restore, Depth), 12
    with Workspace(Scratch(to_write(spark, str(tmp_path)))) as workspace:
        last, history = iterate(method, passes, workspace, Phases(spark, 1), None)
        assert last.frame.collect() == [(passes,)]
    assert history[MOST_CACHED_PASSES].steps == history[0].steps < history[1].steps


def test_a_failure_whose_details_ended_with_the_jvm():
    def refuse():
        raise ConnectionRefusedError

    error = Exception()
    error.java_exception = SimpleNamespace(getCause=refuse)
    assert root_cause(error) == "Spark's JVM has ended"
