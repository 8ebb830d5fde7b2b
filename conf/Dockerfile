# An image for Spark on Kubernetes. From the top of the checkout:
#   docker build -f conf/Dockerfile -t IMAGE .
ARG SPARK=4.1.1
ARG GRAPHFRAMES=0.12.3

# The S3A connector and its committers, with the AWS libraries that Hadoop was built with, and
# GraphFrames. They are built in because the image's user has no home for --packages to write in.
FROM maven:3-eclipse-temurin-17 AS jars
ARG SPARK
ARG GRAPHFRAMES
RUN for jar in org.apache.hadoop:hadoop-aws:3.4.2 software.amazon.awssdk:bundle:2.29.52 \
        software.amazon.s3.analyticsaccelerator:analyticsaccelerator-s3:1.2.1 \
        org.apache.spark:spark-hadoop-cloud_2.13:${SPARK} \
        io.graphframes:graphframes-spark4_2.13:${GRAPHFRAMES} \
        io.graphframes:graphframes-graphx-spark4_2.13:${GRAPHFRAMES}; do \
        mvn --quiet --batch-mode dependency:copy -Dartifact=$jar -DoutputDirectory=/jars || exit; \
    done

FROM apache/spark:${SPARK}-scala2.13-java17-python3-ubuntu
ARG SPARK
ARG GRAPHFRAMES

USER root
# This fails if another SPARK brings another Hadoop, which needs other jars above.
RUN test -e /opt/spark/jars/hadoop-client-api-3.4.2.jar
COPY --from=jars /jars/ /opt/spark/jars/
COPY setup.py pyproject.toml README.md /tmp/source/
COPY cem_spark /tmp/source/cem_spark
# The image's own version of PySpark, so that pip brings no other.
RUN python3 -m pip install --no-cache-dir "pyspark==${SPARK}" "pandas<3" \
        "graphframes-py==${GRAPHFRAMES}" /tmp/source \
    && python3 -m cem_spark.warmup \
    && rm -r /tmp/source
COPY jobs /opt/jobs
# The user spark, by number: under runAsNonRoot, Kubernetes refuses a name.
USER 185
