"""Spark sessions: spark-submit's, a Connect server's, or an embedded one on loopback."""

import glob
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import psutil
import pyspark
from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from cem_spark.errors import CemSparkError, InputError, root_cause
from cem_spark.spark import jvm, tuning
from cem_spark.spark.java import require_fitting_home, require_fitting_java
from cem_spark.spark.permissions import private_folders

JAVA_OPTIONS = "spark.driver.extraJavaOptions"
KRYO = "org.apache.spark.serializer.KryoSerializer"
CONNECT_SECONDS = 20
LOCAL_DIRS = "SPARK_LOCAL_DIRS"
# By default the optimising compiler takes a fifth of a large run's processor time. With these it
# waits until code is truly hot, and copies less of it into each method.
LEANER_COMPILER = [
    "-XX:Tier4InvocationThreshold=100000",
    "-XX:Tier4MinInvocationThreshold=20000",
    "-XX:Tier4CompileThreshold=200000",
    "-XX:Tier4BackEdgeThreshold=400000",
    "-XX:FreqInlineSize=100",
    "-XX:InlineSmallCode=1000",
]
SMALL_BYTES = 16 << 20  # about half a million rows
# Written by `python -m cem_spark.warmup`. The JVM ignores an archive that does not fit it.
CLASS_ARCHIVE = Path(sys.prefix) / "share" / "cem-spark" / f"spark-{pyspark.__version__}.jsa"


def is_remote(spark: object) -> bool:
    return type(spark).__module__.startswith("pyspark.sql.connect")


def existing() -> SparkSession | None:
    """The session that this process has already, classic or Connect."""
    kinds: list[Any] = [SparkSession]
    if connect_module := sys.modules.get("pyspark.sql.connect.session"):
        kinds.append(connect_module.SparkSession)
    for kind in kinds:
        with suppress(PySparkException):  # there is none
            return kind.active()
    return None


def setting(spark: SparkSession, key: str) -> str | None:
    """None if it is not set, or if the platform does not let it be read."""
    try:
        return spark.conf.get(key, None)
    except (PySparkException, Py4JError):
        return None


@contextmanager
def described(spark: SparkSession, text: str) -> Iterator[None]:
    """Name this thread's jobs. A Connect server writes their descriptions, so there it is a tag."""
    with ExitStack() as stack:
        if not is_remote(spark):
            context: Any = spark.sparkContext
            stack.callback(
                context.setJobDescription, context.getLocalProperty("spark.job.description")
            )
            context.setJobDescription(text)
        else:
            with suppress(PySparkException):  # not every platform allows tags
                if text not in spark.getTags():
                    spark.addTag(text)
                    stack.callback(spark.removeTag, text)
        yield


def running_tasks() -> tuple[int, int]:
    """Of the stages that classic Spark is running, the tasks that are done and all tasks."""
    tracker: Any = SparkSession.active().sparkContext.statusTracker()
    stages = [tracker.getStageInfo(i) for i in tracker.getActiveStageIds()]
    return sum(s.numCompletedTasks for s in stages), sum(s.numTasks for s in stages)


def submitted() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


def java_options(optimising: bool = False, record_to: Path | None = None) -> str:
    """On a small input the JVM's optimising compiler costs more than it saves."""
    options = ["-Xlog:disable", "-XX:+UseParallelGC", "-Darrow.enable_unsafe_memory_access=true"]
    options.append("-XX:MetaspaceSize=256m")  # or loading classes forces full collections
    if sys.platform == "linux":
        options.append("-XX:+UseTransparentHugePages")
    # By default short-lived objects would sweep through a third of the heap.
    options.append("-XX:NewRatio=6" if optimising else "-Xmn192m")
    if optimising:
        options += LEANER_COMPILER
    else:
        options += ["-XX:TieredStopAtLevel=1", "-XX:ReservedCodeCacheSize=240m"]
    if record_to is not None:
        options.append(f'"-XX:ArchiveClassesAtExit={record_to}"')
    elif CLASS_ARCHIVE.exists():
        options.append(f'"-XX:SharedArchiveFile={CLASS_ARCHIVE}"')
    return " ".join(options)


def settings_for(path: str, cores: int | None, jars: bool) -> dict[str, str]:
    """What the embedded Spark should change for a trace that is large, or of unknown size."""
    named = [Path(path)] if os.path.exists(path) else map(Path, glob.glob(path))
    files = [file for top in named if path for file in (top, *top.rglob("*")) if file.is_file()]
    packed = (".gz", ".bz2", ".zst", ".xz", ".zip", ".parquet", ".orc")
    size = sum(file.stat().st_size * (4 if file.suffix in packed else 1) for file in files)
    if not jars and (not path or (files and size < SMALL_BYTES)):
        return {}
    partitions = max(2 * (cores or os.cpu_count() or 1), size // (2 * SMALL_BYTES))
    return {
        JAVA_OPTIONS: java_options(optimising=True),
        "spark.sql.shuffle.partitions": str(partitions),
        "spark.serializer": KRYO,  # cached rows go to disk far quicker with it
        "spark.kryo.referenceTracking": "false",
        "spark.kryoserializer.buffer.max": "1g",
    }


def local_settings(cores: int | None) -> dict[str, str]:
    gigabytes = max(1, min(4, psutil.virtual_memory().total // 3 >> 30))
    return {
        "spark.master": f"local[{cores or '*'}]",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": f"{gigabytes}g",
        JAVA_OPTIONS: java_options(),
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        **tuning.OF_SESSION,
        **tuning.OF_LOCAL_SESSION,
        **tuning.OF_QUERIES,
        **tuning.with_partitions(cores or os.cpu_count() or 1),
    }


def _submitted_session() -> SparkSession:
    site = jvm.submitted_settings("spark.master", *tuning.OF_SESSION, *tuning.OF_LOCAL_SESSION)
    needed = dict(tuning.OF_SESSION)
    if re.fullmatch(r"local(\[.*\])?", site.get("spark.master", "")):
        needed |= tuning.OF_LOCAL_SESSION
    missing = {key: value for key, value in needed.items() if key not in site}
    return SparkSession.builder.config(map=dict(missing)).getOrCreate()


def start(
    cores: int | None = None, conf: dict[str, str] | None = None, verbose: bool = False
) -> SparkSession:
    """Under spark-submit its master and its settings stand."""
    if submitted():
        if cores or conf:
            raise InputError(
                "--cores, --conf and --jars are for the embedded Spark. Give such settings to "
                "spark-submit, before the script."
            )
        return _submitted_session()

    require_fitting_home()
    require_fitting_java()
    os.environ["PYSPARK_PYTHON"] = sys.executable
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    builder = SparkSession.builder.appName("cem-spark")
    settings = {**local_settings(cores), **(conf or {})}
    # Spark spills the trace's rows there, in files that anyone could read. The variable wins.
    parents = os.environ.get(LOCAL_DIRS) or settings.get("spark.local.dir") or tempfile.gettempdir()
    os.environ[LOCAL_DIRS] = private_folders(parents)
    for key, value in settings.items():
        builder = builder.config(key, value)
    with tempfile.TemporaryFile() as noise:
        try:
            with _stderr_to(None if verbose else noise):
                return builder.getOrCreate()
        except Exception as error:
            noise.seek(0)
            said = noise.read(2000).decode(errors="replace").strip() or str(error)
            raise InputError(
                f"Spark did not start: {said.splitlines()[0][:300]}. Check --conf; --verbose shows "
                "its log."
            ) from error


def connect(url: str, conf: dict[str, str]) -> SparkSession:
    """A session on a Spark Connect server. No message shows `url`, which may hold a token."""
    cure = "Install Spark 4's client with: pip install 'cem-spark[connect]'"
    if pyspark.__version__.startswith("3."):
        raise InputError(f"Spark Connect needs PySpark 4, not {pyspark.__version__}. {cure}")
    if not url.startswith("sc://"):
        raise InputError("--remote or SPARK_REMOTE must be an address such as sc://host:15002.")
    try:
        import grpc
        from pyspark.sql.connect.client import DefaultChannelBuilder
    except ImportError as error:
        raise InputError(f"{root_cause(error).rstrip('.')}. {cure}") from error
    try:
        address = DefaultChannelBuilder(url)
    except ValueError as error:
        raise InputError("--remote must look like sc://host:15002/;name=value.") from error
    try:  # PySpark itself would try for ten minutes
        with address.toChannel() as channel:
            grpc.channel_ready_future(channel).result(CONNECT_SECONDS)
    except grpc.FutureTimeoutError as error:
        raise CemSparkError(
            f"No Spark Connect server answers at {address.endpoint}. Start it, or check --remote."
        ) from error
    return SparkSession.builder.remote(url).config(map=dict(conf)).getOrCreate()


def wake_workers(spark: SparkSession) -> None:
    """Start the Python workers in the background, while Spark's SQL engine loads."""

    def idle_job() -> None:
        with suppress(Exception):  # a real job will report whatever is wrong
            spark.sparkContext.parallelize([0], 1).count()

    threading.Thread(target=idle_job, daemon=True).start()


@contextmanager
def _stderr_to(file: IO[bytes] | None) -> Iterator[None]:
    """The JVM keeps the stderr it starts with, and no Spark setting silences all of it."""
    saved = os.dup(2)
    try:
        if file is not None:
            os.dup2(file.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
