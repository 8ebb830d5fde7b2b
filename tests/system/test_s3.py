"""Input, checkpoints and results on S3A, against a mock on loopback."""

import io
import json
import sys

import boto3
import pyarrow.parquet as pq
import pytest
from helpers import JARS, ROOT
from processes import (
    cem_spark_command,
    environment,
    events,
    finish,
    is_listening,
    kill_tree,
    started,
    wait_for_event,
    wait_until,
)

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def s3(tmp_path_factory, needs, s3_port):
    needs(list((JARS / "s3").glob("*.jar")), "the S3A jars: make test-system")
    port, tmp_path = s3_port, tmp_path_factory.mktemp("s3")
    with started(
        [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], tmp_path / "moto"
    ):
        wait_until(lambda: is_listening(port), "the mock")
        keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test"}
        client = boto3.client("s3", "us-east-1", endpoint_url=f"http://127.0.0.1:{port}", **keys)
        client.create_bucket(Bucket="bucket")
        yield client


@pytest.mark.large
def test_a_killed_run_resumes_on_an_object_store(s3, s3_settings, job, tmp_path):
    s3.upload_file(str(job.trace), "bucket", "in/trace.csv")
    command = cem_spark_command("infer", "s3a://bucket/in/*.csv", "--out", "s3a://bucket/out")
    command += [f"--conf={key}={value}" for key, value in s3_settings.items()]
    log, offline = tmp_path / "log", environment(AWS_EC2_METADATA_DISABLED="true")
    with started([*command, "--checkpoint-seconds", 0], log, env=offline) as run:
        wait_for_event(run, log, event="checkpoint")
        kill_tree(run)
    with started(command, log, env=offline) as run:
        finish(run, log)
    assert "resume" in [event["event"] for event in events(log)]
    assert edges_in(s3, "out") == job.edges


def test_a_connect_client_and_its_server_share_the_store(s3, server, job, tmp_path):
    s3.upload_file(str(job.trace), "bucket", "in/trace.csv")
    command = cem_spark_command("infer", "s3a://bucket/in", "--out", "s3a://bucket/remote")
    with started(command, tmp_path / "log", env=client_of(s3, SPARK_REMOTE=server.url)) as run:
        finish(run, tmp_path / "log")
    assert edges_in(s3, "remote") == job.edges


def test_five_nights_on_an_object_store(s3, server, tmp_path):
    test = f"{ROOT}/tests/results/test_nights.py::test_five_nights_out_of_order"
    variables = client_of(s3, TEST_REMOTE=server.url, TEST_NIGHTS="s3a://bucket/follows")
    command = [sys.executable, "-m", "pytest", "-q", "-m", "system", test]
    with started(command, tmp_path / "log", env=variables, cwd=ROOT) as run:
        finish(run, tmp_path / "log")
    assert s3.head_object(Bucket="bucket", Key="follows/night=5/summary.json")["ContentLength"]


def client_of(s3, **more):
    return environment(
        **more,
        AWS_ENDPOINT_URL=s3.meta.endpoint_url,
        AWS_REGION="us-east-1",
        AWS_ACCESS_KEY_ID="test",
        AWS_SECRET_ACCESS_KEY="test",
        AWS_EC2_METADATA_DISABLED="true",
    )


def edges_in(s3, folder):
    def read(key):
        return s3.get_object(Bucket="bucket", Key=key)["Body"].read()

    keys = [
        item["Key"] for item in s3.list_objects_v2(Bucket="bucket", Prefix=f"{folder}/")["Contents"]
    ]
    assert {key.split("/")[1] for key in keys} - {""} == {"edges", "pairs", "summary.json"}
    files = [io.BytesIO(read(key)) for key in keys if key.startswith(f"{folder}/edges/part")]
    rows = [tuple(row.values()) for file in files for row in pq.read_table(file).to_pylist()]
    assert json.loads(read(f"{folder}/summary.json"))["edges"] == len(rows)
    return sorted(rows)
