import pytest
from helpers import JARS
from processes import LONG_LIVED, connect_server, free_port

from cem_spark.spark import tuning


@pytest.fixture(scope="session")
def s3_port():
    return free_port()


@pytest.fixture(scope="session")
def s3_settings(s3_port):
    """For a mock on loopback, which the tests of S3A start."""
    settings = {
        "endpoint": f"http://127.0.0.1:{s3_port}",
        "endpoint.region": "us-east-1",
        "path.style.access": "true",
        # Only the keys given here: the default chain would go on to ask a metadata service.
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        "access.key": "test",
        "secret.key": "test",
    }
    hadoop = {f"spark.hadoop.fs.s3a.{key}": value for key, value in settings.items()}
    return {"spark.driver.extraClassPath": f"{JARS}/s3/*", **hadoop}


@pytest.fixture(scope="session")
def server(tmp_path_factory, s3_settings):
    """One Spark Connect server for all tests that do it no harm."""
    # With Spark's own daemon, as the other tests' servers have, each task would start slowly.
    settings = s3_settings | tuning.OF_LOCAL_SESSION | LONG_LIVED
    with connect_server(tmp_path_factory.mktemp("connect"), "local[2]", **settings) as process:
        yield process
