PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OUT ?= out/result
TRACE ?=
ARGS ?=

.PHONY: run install test test-large lint bench jars test-jars dist test-spark35 test-newest java

# Infer a graph from TRACE, or show on a simulated trace what known lists add, and name the report.
run: install
ifeq ($(TRACE),)
	@$(BIN)/python scripts/demo.py "$(OUT)" $(ARGS)
else
	@$(BIN)/cem-spark infer "$(TRACE)" --out "$(OUT)" --overwrite --report $(ARGS)
endif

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

test: install $(VENV)/.tools
	$(BIN)/python -m pytest $(ARGS)

test-large: install $(VENV)/.tools
	$(BIN)/python -m pytest -m large $(ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install $(VENV)/.tools
	$(BIN)/python -m benchmarks.run $(ARGS)

# GraphFrames' jars, into .jars/. Needs Maven.
jars: install
	$(BIN)/python scripts/fetch_jars.py graphframes

# Also Hadoop's S3A connector, into .jars/s3/, for the storage test.
test-jars: jars
	$(BIN)/python scripts/fetch_jars.py s3

# The wheel, and an environment with SCIP in it for spark-submit --archives.
dist: install $(VENV)/.tools
	$(BIN)/python scripts/build_dist.py dist

# The core tests on Spark 3.5, in an environment of their own.
test-spark35: java
	$(PYTHON) -m venv .venv35
	.venv35/bin/pip install --quiet 'pyspark>=3.5,<3.6' --editable '.[test]'
	.venv35/bin/python -m pytest -m 'not system and not large' $(ARGS)

# Likewise on the newest PySpark and pandas.
test-newest: java
	$(PYTHON) -m venv .venv-newest
	.venv-newest/bin/pip install --quiet --upgrade pyspark pandas --editable '.[test,connect]'
	.venv-newest/bin/python -m pytest -m 'not system and not large' $(ARGS)
