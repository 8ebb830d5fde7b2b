"""Input, checkpoints and results on S3A, against a mock on loopback."""

import io
import json
import sys

import boto3
import pyarrow.parquet as pq
import pytest
from helpers import JARS
from processes import (
    cem_spark_command,
    environment,
    events,
    finish,
    free_port,
    is_listening,
    kill_tree,
    started,
    wait_for_event,
    wait_until,
)

pytestmark = pytest.mark.system


@pytest.fixture
def s3(tmp_path, needs):
    needs(list((JARS / "s3").glob("*.jar")), "the S3A jars: make test-jars")
    port = free_port()
    with started(
        [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], tmp_path / "moto"
    ):
        wait_until(lambda: is_listening(port), "the mock")
        keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test"}
        client = boto3.client("s3", "us-east-1", endpoint_url=f"http://127.0.0.1:{port}", **keys)
        client.create_bucket(Bucket="bucket")
        yield client


def test_a_killed_run_resumes_on_an_object_store(s3, job, tmp_path):
    s3.upload_file(str(job.trace), "bucket", "in/trace.csv")
    settings = {
        "endpoint": s3.meta.endpoint_url,
        "endpoint.region": "us-east-1",
        "path.style.access": "true",
        # Only the keys given here: the default chain would go on to ask a metadata service.
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        "access.key": "test",
        "secret.key": "test",
    }
    command = cem_spark_command("infer", "s3a://bucket/in/*.csv", "--out", "s3a://bucket/out")
    command += ["--conf", f"spark.driver.extraClassPath={JARS}/s3/*"]
    command += [f"--conf=spark.hadoop.fs.s3a.{key}={value}" for key, value in settings.items()]
    log, offline = tmp_path / "log", environment(AWS_EC2_METADATA_DISABLED="true")
    with started([*command, "--checkpoint-seconds", 0], log, env=offline) as run:
        wait_for_event(run, log, event="checkpoint")
        kill_tree(run)
    with started(command, log, env=offline) as run:
        finish(run, log)
    assert "resume" in [event["event"] for event in events(log)]

    def read(key):
        return s3.get_object(Bucket="bucket", Key=key)["Body"].read()

    keys = [item["Key"] for item in s3.list_objects_v2(Bucket="bucket", Prefix="out/")["Contents"]]
    assert {key.split("/")[1] for key in keys} - {""} == {"edges", "pairs", "summary.json"}
    files = [io.BytesIO(read(key)) for key in keys if key.startswith("out/edges/part")]
    rows = [tuple(row.values()) for file in files for row in pq.read_table(file).to_pylist()]
    assert sorted(rows) == job.edges
    assert json.loads(read("out/summary.json"))["edges"] == len(rows)
