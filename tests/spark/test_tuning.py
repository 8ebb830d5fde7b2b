"""Settings are filled in where the site set none, and a session is left as it was found."""

import subprocess
import sys
from pathlib import Path

import pytest
import reference
from helpers import frame
from processes import environment

import cem_spark
from cem_spark.spark.clock import Clock

ADAPTIVE, PARTITIONS = "spark.sql.adaptive.enabled", "spark.sql.shuffle.partitions"


@pytest.fixture
def unset(spark):
    earlier = spark.conf.get(ADAPTIVE)
    spark.conf.unset(ADAPTIVE)
    yield
    spark.conf.set(ADAPTIVE, earlier)


@pytest.mark.connect
def test_a_stage_fills_in_only_what_is_unset_and_takes_it_back(spark, unset):
    before = dict(spark.sql("set").collect())
    with pytest.raises(ZeroDivisionError), Clock(spark, partitions=7).stage("em"):
        assert (spark.conf.get(ADAPTIVE), spark.conf.get(PARTITIONS)) == ("false", "2")
        raise ZeroDivisionError
    with Clock(spark, partitions=7).stage("read"):
        assert spark.conf.get(ADAPTIVE) == "true"
    cem_spark.infer(frame(spark, reference.PAPER), method="star")
    assert dict(spark.sql("set").collect()) == before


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
