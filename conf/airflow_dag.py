"""A DAG that infers the graph each night. Copy it, and set the paths and the lake.

It needs Airflow 3.2 or later, apache-airflow-providers-apache-spark 6.3 or later, and the provider
of the lake's store (for S3, apache-airflow-providers-amazon[s3fs]).
"""

import json
import os
import uuid
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG, ObjectStoragePath
from airflow.sdk.exceptions import AirflowFailException

HOME = Path(os.environ.get("CEM_SPARK_HOME", "/opt/cem-spark"))
LAKE = os.environ.get("CEM_SPARK_LAKE", "s3a://lake")
# A run that was triggered by hand or by an asset may have no logical date, and so no `ds`.
DAY = "{{ (dag_run.logical_date or dag_run.run_after) | ds }}"


class CemSparkOperator(SparkSubmitOperator):
    """Goes by the run's --status file, since in cluster mode its exit code is lost."""

    def execute(self, context: Any) -> None:
        status = f"{LAKE}/status/{uuid.uuid4().hex}.json"  # so that it can only be this attempt's
        self.application_args: list[str] = [*self.application_args, f"--status={status}"]
        try:
            super().execute(context)
        except Exception:
            self.log.exception("spark-submit failed")
        file = ObjectStoragePath(status)
        if not file.exists():
            raise RuntimeError("The driver never started. See spark-submit's log above.")
        ending = json.loads(file.read_text())
        if ending["state"] != "succeeded":
            raise (RuntimeError if ending["retry"] else AirflowFailException)(ending["message"])


def settings(file: Path) -> dict[str, str]:
    """Given as --conf, they add to the site's spark-defaults.conf on every version of Spark."""
    lines = (line.split(None, 1) for line in file.read_text().splitlines())
    return {words[0]: words[1] for words in lines if words and not words[0].startswith("#")}


with DAG(
    "infer_follows",
    schedule="@daily",
    start_date=datetime(2026, 1, 1, tzinfo=timezone.utc),
    catchup=False,
    max_active_runs=1,  # each night builds on the one before
) as dag:
    CemSparkOperator(
        task_id="infer",
        application=f"{HOME}/jobs/infer.py",
        conf=settings(HOME / "conf" / "yarn.conf"),
        deploy_mode="cluster",
        durable=False,  # a retry submits anew, and resumes from the checkpoints
        archives=f"{HOME}/dist/environment.tar.gz#environment",
        application_args=[
            f"{LAKE}/posts",
            # A rerun or a backfill finds its own previous night in that folder.
            f"--out={LAKE}/follows/night={DAY}",
            f"--previous={LAKE}/follows",
            "--max-change=0.3",
            f"--until={DAY}",
            "--since=30d",
            "--lookback=10d",
            "--strict",
            "--overwrite",
        ],
        retries=3,
    )
