# Every target sets up what it needs, in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
PACKAGES := models devices streams cli
# The tests start Python many times, which is quicker with cached bytecode. Their processes already fill the cores.
PYTEST := env -u PYTHONDONTWRITEBYTECODE OPENBLAS_NUM_THREADS=1 $(BIN)/pytest

.PHONY: demo test test-fast lint stack docs dashboards fit validate bench chaos soak offline constraints clean

demo: .venv/installed  ## a simulated ward in the browser; ARGS="--beds 20" passes flags
	$(BIN)/wardflow demo $(ARGS)

test: .venv/installed-dev  ## every test; ARGS="-k ring" passes flags
	$(PYTEST) --numprocesses 4 --dist loadgroup $(ARGS)

test-fast: .venv/installed-dev  ## the tests that need no server or browser, without the few that are marked slow
	WARD_LIFE_EXAMPLES=10 $(PYTEST) --numprocesses auto --maxprocesses 4 --dist worksteal -m "not server and not slow" $(ARGS)

lint: .venv/installed-dev  ## ruff, strict mypy, the layers' imports and the declared dependencies
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	mkdir -p build/types/wardflow
	for package in $(PACKAGES); do ln -sfn ../../../$$package build/types/wardflow/$$package; done
	MYPYPATH=build/types $(BIN)/mypy -p wardflow -p deploy.local -p evaluation
	$(BIN)/lint-imports --no-cache
	$(BIN)/deptry $(PACKAGES)

stack: .venv/installed  ## Kafka, InfluxDB and Prometheus on loopback
	$(BIN)/python -m deploy.local $(ARGS)

docs: .venv/installed-dev  ## rewrites docs/reference.md from the public docstrings
	$(BIN)/python -m evaluation.reference

dashboards: .venv/installed-dev  ## rewrites Grafana's panels of the measurements from their table
	$(BIN)/python -m evaluation.dashboards

fit: .venv/installed-dev  ## fits models/prediction/fitted.json again, on simulated patients
	$(BIN)/python -m evaluation.fitting

validate: .venv/installed-dev  ## rewrites the tables and plots of docs/validation.md; ARGS="central" runs one part
	$(BIN)/python -m evaluation.validation $(ARGS)

bench: .venv/installed-bench  ## rewrites the tables of docs/performance.md; ARGS="stream" runs one part
	$(BIN)/python -m evaluation.benchmarks $(ARGS)

chaos: .venv/installed-dev  ## kills workers, brokers and InfluxDB under load, and checks that no output is lost
	$(BIN)/python -m evaluation.chaos $(ARGS)

soak: .venv/installed-dev  ## runs 200 beds for half an hour, and checks memory; ARGS="5" sets the minutes
	$(BIN)/python -m evaluation.chaos.soak $(ARGS)

offline: | $(BIN)/pip  ## dist/wardflow-offline.tar, for this machine's system and version of Python
	rm -rf build/wardflow-offline && mkdir -p build/wardflow-offline dist
	$(BIN)/pip wheel --quiet --constraint deploy/constraints.txt --wheel-dir build/wardflow-offline/wheels '.[ultrasound]'
	cp -R deploy/offline/install.sh deploy/systemd docs build/wardflow-offline
	cd build/wardflow-offline && sha256sum wheels/* > SHA256SUMS
	tar -C build -cf dist/wardflow-offline.tar wardflow-offline

constraints:  ## pins the newest dependencies for the image and the offline install
	rm -rf build/pins && $(PYTHON) -m venv build/pins && build/pins/bin/pip install --quiet '.[ultrasound]'
	build/pins/bin/pip freeze --exclude wardflow > deploy/constraints.txt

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
