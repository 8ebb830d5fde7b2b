import threading

import pytest

from cem_spark.spark.background import Background
from cem_spark.spark.session import described, is_remote

pytestmark = pytest.mark.connect


def long_job(spark):
    """Of several minutes, on one core."""
    return spark.range(0, 10**11, 1, 1).selectExpr("bit_xor(xxhash64(id))").collect()


def fail():
    raise KeyError("the cause")


def test_steps_run_at_once_and_end_with_the_block(spark):
    all_there = threading.Barrier(3, timeout=60)

    def count(rows):
        all_there.wait()
        return spark.range(rows).count()

    with Background(spark) as background:
        steps = [background.start(count, rows) for rows in (5, 7)]
        all_there.wait()
    assert [step.result(timeout=0) for step in steps] == [5, 7]


def test_a_step_names_its_jobs_as_its_caller_does(spark):
    def names():
        if is_remote(spark):
            return spark.getTags()
        return [spark.sparkContext.getLocalProperty("spark.job.description")]

    with described(spark, "ours"), Background(spark) as background:
        assert "ours" in background.start(names).result()


@pytest.mark.parametrize("in_a_step", [False, True])
def test_a_failure_is_raised_once_the_other_steps_are_cancelled(spark, in_a_step):
    with pytest.raises(KeyError, match="the cause"), Background(spark) as background:
        slow = background.start(long_job, spark)
        background.start(fail) if in_a_step else fail()
    assert "cancel" in str(slow.exception(timeout=0)).lower()
    assert spark.range(3).count() == 3
