"""A Spark Connect server on loopback, with stock settings or set up like the embedded Spark."""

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
def connect_server(folder: Path, stock: bool = False, code: Path | None = None) -> Iterator[str]:
    """`code` holds the version of the package that its workers use."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        host, port = free.getsockname()
    binding = {"spark.connect.grpc.binding.address": host, "spark.connect.grpc.binding.port": port}
    home = pyspark.__path__[0]
    command = [f"{home}/bin/spark-submit", "--class", SERVER]
    settings = (
        {"spark.master": "local[2]", "spark.driver.memory": "4g"} if stock else local_settings(2)
    )
    for key, value in (settings | binding).items():
        command += ["--conf", f"{key}={value}"]
    variables = {"SPARK_HOME": home, "SPARK_LOCAL_IP": host, "PYSPARK_PYTHON": sys.executable}
    if code is not None:
        variables["PYTHONPATH"] = str(code)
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
