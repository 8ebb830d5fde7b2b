"""A Spark Connect server on loopback, set up like the embedded Spark."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyspark

from cem_spark.spark.session import local_settings

SERVER = "org.apache.spark.sql.connect.service.SparkConnectServer"


@contextmanager
def connect_server(folder: Path) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        host, port = free.getsockname()
    binding = {"spark.connect.grpc.binding.address": host, "spark.connect.grpc.binding.port": port}
    home = pyspark.__path__[0]
    command = [f"{home}/bin/spark-submit", "--class", SERVER]
    for key, value in (local_settings(2) | binding).items():
        command += ["--conf", f"{key}={value}"]
    variables = {"SPARK_HOME": home, "SPARK_LOCAL_IP": host, "PYSPARK_PYTHON": sys.executable}
    with subprocess.Popen(
        [*command, "spark-internal"],
        env=os.environ | variables,
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as server:
        try:
            time.sleep(10)  # the client waits for the rest
            yield f"sc://{host}:{port}"
        finally:
            server.terminate()
