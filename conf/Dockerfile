# An image for Spark on Kubernetes. From the top of the checkout:
#   docker build -f conf/Dockerfile -t IMAGE .
ARG SPARK=4.1.1

# The S3A connector, for the Hadoop inside that Spark, with the AWS libraries it was built with.
FROM maven:3-eclipse-temurin-17 AS s3
RUN for jar in org.apache.hadoop:hadoop-aws:3.4.2 software.amazon.awssdk:bundle:2.29.52 \
        software.amazon.s3.analyticsaccelerator:analyticsaccelerator-s3:1.2.1; do \
        mvn --quiet --batch-mode dependency:copy -Dartifact=$jar -DoutputDirectory=/jars || exit; \
    done

FROM apache/spark:${SPARK}-scala2.13-java17-python3-ubuntu
ARG SPARK

USER root
# This fails if another SPARK brings another Hadoop, which needs other jars above.
RUN test -e /opt/spark/jars/hadoop-client-api-3.4.2.jar
COPY --from=s3 /jars/ /opt/spark/jars/
COPY setup.py pyproject.toml README.md /tmp/source/
COPY cem_spark /tmp/source/cem_spark
# Numba uses a cache only where it may write.
ENV NUMBA_CACHE_DIR=/opt/numba
# The image's own version of PySpark, so that pip brings no other.
RUN python3 -m pip install --no-cache-dir "pyspark==${SPARK}" "pandas<3" /tmp/source \
    && python3 -m cem_spark.warmup \
    && chmod -R a+rwX /opt/numba \
    && rm -r /tmp/source
COPY jobs /opt/jobs
USER spark
