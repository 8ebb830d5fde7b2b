"""Copy jars into .jars/ with Maven, which unlike Spark's resolver honours mirror settings."""

import shutil
import subprocess
import sys
from pathlib import Path

import pyspark

from cem_spark.spark.graphframes import coordinates

JARS = Path(__file__).parent.parent / ".jars"
# The AWS libraries that each release of Hadoop was built with.
S3_BY_HADOOP = {
    "3.4.2": [
        "software.amazon.awssdk:bundle:2.29.52",
        "software.amazon.s3.analyticsaccelerator:analyticsaccelerator-s3:1.2.1",
    ]
}


def s3_coordinates() -> list[str]:
    client = next(Path(pyspark.__path__[0], "jars").glob("hadoop-client-api-*.jar"))
    version = client.stem.rpartition("-")[2]
    if version not in S3_BY_HADOOP:
        sys.exit(f"Add the AWS SDK that Hadoop {version} was built with to {__file__}.")
    return [f"org.apache.hadoop:hadoop-aws:{version}", *S3_BY_HADOOP[version]]


def fetch(artifacts: list[str], folder: Path) -> None:
    for artifact in artifacts:
        if (folder / ("-".join(artifact.split(":")[1:]) + ".jar")).exists():
            continue
        if shutil.which("mvn") is None:
            sys.exit("This needs Maven: sudo apt-get install maven")
        goal = ["dependency:copy", f"-Dartifact={artifact}", f"-DoutputDirectory={folder}"]
        subprocess.run(["mvn", "--quiet", "--batch-mode", *goal], check=True)


if __name__ == "__main__":
    if sys.argv[1] == "s3":
        fetch(s3_coordinates(), JARS / "s3")
    else:
        fetch(coordinates(), JARS)
