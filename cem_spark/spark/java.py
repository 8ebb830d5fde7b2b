"""Whether the embedded Spark can run on this machine's Java, and on its SPARK_HOME."""

import os
import re
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import pyspark

from cem_spark.errors import InputError

OLDEST = 17
# Hadoop before 3.4.3 starts on later ones, and then fails at the first file (HADOOP-19212).
NEWEST_FOR_OLD_HADOOP, FIRST_NEW_HADOOP = 22, (3, 4, 3)
_INSTALLED = (("/usr/lib/jvm", "*"), ("/Library/Java/JavaVirtualMachines", "*/Contents/Home"))


def require_fitting_java() -> None:
    home = os.environ.get("JAVA_HOME")
    java = f"{home}/bin/java" if home else shutil.which("java")
    version = _version(java) if java else None
    if version is not None and _fits(version):
        return
    where = "JAVA_HOME" if home else "the PATH"
    found = f"{where} has Java {version}" if version else f"{where} has no Java that runs"
    raise InputError(f"Spark {pyspark.__version__} needs Java 17 or 21, and {found}. {_cure()}")


def require_fitting_home() -> None:
    """PySpark starts the Spark that SPARK_HOME names, and works only with its own version."""
    if not (home := os.environ.get("SPARK_HOME")):
        return
    cure = "Unset SPARK_HOME, to use the Spark that came with PySpark"
    if not Path(home, "bin", "spark-submit").exists():
        raise InputError(f"SPARK_HOME is {home}, where there is no Spark. {cure}.")
    for jar in Path(home, "jars").glob("spark-core_*-*.jar"):
        version = jar.stem.split("-")[2]
        if version.split(".")[:2] != pyspark.__version__.split(".")[:2]:
            raise InputError(
                f"SPARK_HOME has Spark {version}, and this Python has PySpark "
                f"{pyspark.__version__}. {cure}, or run a script of jobs/ with that Spark's "
                "spark-submit."
            )


def _cure() -> str:
    for home in sorted(home for top, below in _INSTALLED for home in Path(top).glob(below)):
        if _fits(_version(f"{home}/bin/java") or 0):
            return f"One is installed; use it with: export JAVA_HOME={home}"
    return (
        "Install one (Debian: apt-get install openjdk-17-jre-headless; macOS: brew install --cask "
        "temurin@21), and set JAVA_HOME to it."
    )


def _version(java: str) -> int | None:
    with suppress(OSError):
        said = subprocess.run([java, "-version"], capture_output=True, text=True).stderr
        if found := re.search(r' version "(?:1\.)?(\d+)', said):
            return int(found[1])
    return None


def _fits(version: int) -> bool:
    return version >= OLDEST and (version <= NEWEST_FOR_OLD_HADOOP or _has_new_hadoop())


def _has_new_hadoop() -> bool:
    jars = Path(os.environ.get("SPARK_HOME") or pyspark.__path__[0], "jars")
    versions = (re.findall(r"\d+", jar.stem)[:3] for jar in jars.glob("hadoop-client-api-*.jar"))
    return any(tuple(map(int, version)) >= FIRST_NEW_HADOOP for version in versions)
