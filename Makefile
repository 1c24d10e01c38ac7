# Every target sets up what it needs, in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
PACKAGES := models devices streams cli

.PHONY: demo test lint stack fit validate bench chaos clean

demo: .venv/installed  ## a simulated ward in the browser; ARGS="--beds 20" passes flags
	$(BIN)/wardflow demo $(ARGS)

test: .venv/installed-dev  ## every test; ARGS="-k ring" passes flags
	$(BIN)/pytest $(ARGS)

lint: .venv/installed-dev  ## ruff, strict mypy, and the layers' imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	mkdir -p build/types/wardflow
	for package in $(PACKAGES); do ln -sfn ../../../$$package build/types/wardflow/$$package; done
	MYPYPATH=build/types $(BIN)/mypy -p wardflow -p deploy.local
	$(BIN)/lint-imports --no-cache

stack: .venv/installed  ## Kafka, InfluxDB and Prometheus on loopback
	$(BIN)/python -m deploy.local $(ARGS)

fit: .venv/installed-dev  ## refits models/fitted.json on the training seeds
	$(BIN)/python -m tests.validation.fit

validate: .venv/installed-dev  ## the tables and plots of docs/validation.md; ARGS="central" runs one part
	$(BIN)/python -m tests.validation $(ARGS)

bench: .venv/installed-bench  ## the tables of docs/performance.md; ARGS="stream" runs one part
	$(BIN)/python -m tests.benchmarks $(ARGS)

chaos: .venv/installed-dev  ## every fault at full length, against three brokers
	$(BIN)/python -m tests.chaos $(ARGS)

clean:
	rm -rf .venv build

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "wardflow needs Python 3.11+: set PYTHON")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ .venv/installed

.venv/installed-bench: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev,bench]'
	touch $@ .venv/installed .venv/installed-dev
