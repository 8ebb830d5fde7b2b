# An image for Spark on Kubernetes. From the top of the checkout:
#   docker build -f conf/Dockerfile -t IMAGE .
ARG SPARK=4.1.1
FROM apache/spark:${SPARK}-scala2.13-java17-python3-ubuntu
ARG SPARK

USER root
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
