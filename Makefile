# Each target installs what it needs into .venv. Pass options with ARGS:  make demo ARGS="--seconds 30"

VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := $(VENV)/oldest
UV := $(BIN)/uv --quiet --system-certs
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
C_SOURCES := $(shell find stream_kde -name '*.[ch]')
PYTEST := -m pytest --numprocesses auto --maxprocesses 4
QUICK := -m "not kafka and not system"

# uv compiles nothing ahead, and the tests start hundreds of processes. Each would compile SciPy and Faust again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo check test test-oldest lint format schemas lock bench clean
.NOTPARALLEL:
.PRECIOUS: $(VENV)/installed-%

help:
	@echo "make demo         a broker, a worker and sample data, with the dashboard"
	@echo "make check        lint, types and the tests that need no Kafka"
	@echo "make test         all the tests; those on Kafka need Java 17 and Maven"
	@echo "make test-oldest  the product on the oldest dependencies that it allows"
	@echo "make lint         ruff, mypy and import-linter"
	@echo "make format       sort the imports and format the code"
	@echo "make schemas      write schemas/ from the code"
	@echo "make lock         write requirements.lock from pyproject.toml"
	@echo "make bench        the benchmarks"
	@echo "make clean        delete $(VENV)"

demo: $(VENV)/installed-demo
	@exec $(BIN)/stream-kde demo $(ARGS)

check: lint
	$(BIN)/python $(PYTEST) --quiet $(QUICK) $(ARGS)

test: $(VENV)/installed-test
	$(BIN)/python $(PYTEST) $(ARGS)

# The README's examples run a real worker.
test-oldest: $(VENV)/installed-test
	$(UV) venv --clear --python $(BIN)/python $(OLDEST)
	$(UV) pip compile pyproject.toml --python $(OLDEST) --resolution lowest-direct --no-deps \
		--extra plot --extra parquet --extra xlsx --extra registry --output-file $(OLDEST)/lowest.txt >/dev/null
	sed 's/\[.*\]//' $(OLDEST)/lowest.txt >$(OLDEST)/constraints.txt
	$(UV) pip install --python $(OLDEST) --constraint $(OLDEST)/constraints.txt --editable '.[test]'
	$(OLDEST)/bin/python $(PYTEST) --quiet $(QUICK) --ignore tests/study --ignore tests/deploy $(ARGS)
	$(OLDEST)/bin/python -m pytest --quiet tests/test_readme.py

# mypy reads the types of the optional libraries, which the test extra brings.
lint: $(VENV)/installed-lint $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

format: $(VENV)/installed-lint
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

schemas: $(VENV)/installed-test
	$(BIN)/python -m stream_kde.formats.json_schemas schemas

# Versions that are locked stay as they are, unless ARGS=--upgrade.
lock: | $(BIN)/uv
	$(UV) pip compile pyproject.toml --extra test --extra lint --universal --python-version 3.11 \
		--no-header --no-annotate --output-file requirements.lock $(ARGS) >/dev/null

bench: $(VENV)/installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV)

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "stream-kde needs Python 3.11 or later: make PYTHON=/path/to/python" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(BIN)/uv: | $(BIN)/pip
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock uv

# uv takes seconds where pip takes minutes. It does not read pip's configuration, so pip is the fallback.
# The benchmarks' peers are not locked: they are to be measured at their latest.
$(VENV)/installed-%: LOCK = $(if $(filter bench,$*),,--constraint requirements.lock)
$(VENV)/installed-%: pyproject.toml requirements.lock $(C_SOURCES) | $(BIN)/uv
	@echo "Installing stream-kde[$*] into $(VENV)..."
	@$(UV) pip install --python $(BIN)/python $(LOCK) --reinstall-package stream-kde --editable '.[$*]' || \
		$(BIN)/python -m pip install $(LOCK) --editable '.[$*]'
	@touch $@
