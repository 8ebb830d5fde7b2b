"""Settings are filled in where the site set none, and a session is left as it was found."""

import subprocess
import sys
import time
from pathlib import Path

import pytest
import reference
from helpers import frame
from processes import environment

import cem_spark
from cem_spark.spark import tuning
from cem_spark.spark.phases import Phases

ADAPTIVE, PARTITIONS = "spark.sql.adaptive.enabled", "spark.sql.shuffle.partitions"


@pytest.fixture
def unset(spark):
    earlier = spark.conf.get(ADAPTIVE)
    spark.conf.unset(ADAPTIVE)
    yield
    spark.conf.set(ADAPTIVE, earlier)


@pytest.mark.connect
@pytest.mark.system
def test_a_phase_fills_in_only_what_is_unset_and_takes_it_back(spark, unset):
    before = dict(spark.sql("set").collect())
    with pytest.raises(ZeroDivisionError), Phases(spark, partitions=7).enter("em"):
        assert (spark.conf.get(ADAPTIVE), spark.conf.get(PARTITIONS)) == ("false", "2")
        raise ZeroDivisionError
    with Phases(spark, partitions=7).enter("read"):
        assert spark.conf.get(ADAPTIVE) == "true"
    cem_spark.infer(frame(spark, reference.PAPER), method="star")
    assert dict(spark.sql("set").collect()) == before


@pytest.mark.connect
def test_without_adaptive_execution_a_slow_broadcast_still_does_not_time_out(spark, unset):
    def slowly(batches):
        time.sleep(1.5)
        yield from batches

    slow = spark.range(1, numPartitions=1).mapInArrow(slowly, "id long").hint("broadcast")
    with tuning.overridden(spark, tuning.BROADCAST_TIMEOUT, "1"):
        with Phases(spark, partitions=2).enter("em"):
            assert spark.range(3).join(slow, "id").count() == 1
        assert spark.conf.get(tuning.BROADCAST_TIMEOUT) == "1"


@pytest.mark.system
def test_under_spark_submit_the_sites_settings_win(tmp_path):
    (tmp_path / "job.py").write_text(
        "from cem_spark.spark import session\n"
        "conf = session.start().sparkContext.getConf()\n"
        "print(conf.get('spark.buffer.pageSize'), conf.get('spark.python.daemon.module'))\n"
    )
    command = [Path(sys.executable).with_name("spark-submit"), "--master", "local[1]"]
    command += ["--conf", "spark.buffer.pageSize=16m", "--conf", "spark.ui.enabled=false"]
    variables = environment(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
    said = subprocess.check_output([*command, tmp_path / "job.py"], env=variables, text=True)
    assert "16m cem_spark.spark.daemon" in said
