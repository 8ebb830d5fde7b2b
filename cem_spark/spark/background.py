"""Steps that run beside the caller's, so that one's tasks fill the cores while another plans."""

import uuid
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar

import pyspark
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from cem_spark.spark.session import is_remote

Given = ParamSpec("Given")
Found = TypeVar("Found")


class Background:
    """No step outlives the `with` block, which raises any step's failure and cancels the rest."""

    def __init__(self, spark: SparkSession) -> None:
        self._spark, self._tag = spark, f"cem-spark-{uuid.uuid4().hex}"
        self._started: list[Future[Any]] = []

    def start(
        self, step: Callable[Given, Found], *args: Given.args, **kwargs: Given.kwargs
    ) -> Future[Found]:
        future = Future[Found]()

        def run() -> None:
            try:
                self._tag_jobs()
                future.set_result(step(*args, **kwargs))
            except BaseException as error:
                future.set_exception(error)

        # Its jobs keep the caller's description, group and pool. Spark 3 takes no session here.
        session = {} if pyspark.__version__.startswith("3.") else {"session": self._spark}
        pyspark.InheritableThread(run, daemon=True, **session).start()
        self._started.append(future)
        return future

    def __enter__(self) -> "Background":
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        try:
            if error is None:
                for future in wait(self._started, return_when=FIRST_EXCEPTION).done:
                    future.result()
        finally:
            # Again and again, since a step may be between two jobs.
            while wait(self._started, timeout=0.2).not_done:
                self._cancel_jobs()

    def _tag_jobs(self) -> None:
        if is_remote(self._spark):
            with suppress(PySparkException):  # not every platform allows tags
                self._spark.addTag(self._tag)
        else:
            self._spark.sparkContext.addJobTag(self._tag)

    def _cancel_jobs(self) -> None:
        with suppress(Exception):  # Spark itself may be gone, and then the steps fail anyway
            if is_remote(self._spark):
                self._spark.interruptTag(self._tag)
            else:
                self._spark.sparkContext.cancelJobsWithTag(self._tag)
