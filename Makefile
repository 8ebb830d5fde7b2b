PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OUT ?= out/result
TRACE ?= docs/example/export.csv
ARGS ?=
# Found anew for each command, since `java` may only just have installed it.
GIVEN_JAVA_HOME := $(JAVA_HOME)
export JAVA_HOME = $(shell JAVA_HOME='$(GIVEN_JAVA_HOME)' sh scripts/ensure_java.sh --home)

.PHONY: run install java tools test test-system test-cluster test-large test-oldest test-newest \
	lint notebooks warm bench bench-large jars dist wheels

# Infer a graph from TRACE, which by default is made up, and name the report.
run: install
	@$(BIN)/cem-spark infer "$(TRACE)" --out "$(OUT)" --overwrite --report $(ARGS)

install: java $(VENV)/.installed

java:
	@sh scripts/ensure_java.sh

$(VENV)/.installed: setup.py | java
	@echo "Setting up $(VENV); this takes a few minutes, once."
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint conf/constraints.txt --editable '.[connect]'
	$(BIN)/python -m cem_spark.warmup
	@touch $@

$(VENV)/.tools: $(VENV)/.installed
	$(BIN)/pip install --quiet --constraint conf/constraints.txt --editable '.[test,dev]'
	@touch $@

tools: install $(VENV)/.tools

# Without Maven or a network, the tests of GraphFrames skip.
test: tools
	-@$(BIN)/python scripts/fetch_jars.py graphframes
	$(BIN)/python -m pytest $(ARGS)

test-system: tools .venv-spark3/.installed
	$(BIN)/python scripts/fetch_jars.py graphframes s3 schemas
	$(BIN)/python -m pytest -m 'system and not large' $(ARGS)

# PySpark 3.5 alone, which a test puts ahead of the usual one.
.venv-spark3/.installed: | tools
	$(BIN)/uv pip install --quiet --python $(BIN)/python --target .venv-spark3 'pyspark>=3.5,<3.6'
	@touch $@

test-cluster: tools .venv-airflow/.installed
	$(BIN)/python scripts/fetch_jars.py hadoop lake s3
	$(BIN)/python -m pytest -m 'cluster and not large' $(ARGS)

# Airflow's pins would fight ours.
.venv-airflow/.installed: | tools
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv-airflow
	$(BIN)/uv pip install --quiet --python .venv-airflow \
		'apache-airflow-core>=3.3,<3.4' 'apache-airflow-providers-apache-spark>=6.3,<7'
	@touch $@

test-large: tools
	$(BIN)/python scripts/fetch_jars.py hadoop s3
	$(BIN)/python -m pytest -m large $(ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Run the notebooks, and store them with their outputs.
notebooks: tools
	$(BIN)/python scripts/run_notebooks.py

# An edit, or tests under another Numba, would leave compiling to the first case.
warm: tools
	$(BIN)/python -m cem_spark.warmup

bench: warm
	$(BIN)/python -m benchmarks.run $(ARGS)

# 100 million rows: about an hour, outside CI.
bench-large: warm
	$(BIN)/python -m benchmarks.run large

# GraphFrames' jars, into .jars/. Needs Maven.
jars: install
	$(BIN)/python scripts/fetch_jars.py graphframes

# The wheel, and an environment with SCIP in it for spark-submit --archives.
dist: tools
	$(BIN)/python scripts/build_dist.py dist

# Whether pip finds a wheel of every dependency, on each system and Python that we support.
wheels: tools
	$(BIN)/python scripts/check_wheels.py

# The quick tests on the lowest version of each dependency, Spark 3.5 among them. Those have no
# wheels for a Python after 3.11.
test-oldest: tools
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) .venv-oldest
	$(BIN)/uv pip install --quiet --python .venv-oldest --resolution lowest-direct --editable '.[test]'
	.venv-oldest/bin/python -m pytest $(ARGS)

# Likewise on the newest.
test-newest: tools
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) .venv-newest
	$(BIN)/uv pip install --quiet --python .venv-newest --editable '.[test,connect]'
	.venv-newest/bin/python -m pytest $(ARGS)
