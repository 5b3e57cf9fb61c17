# Each target installs what it needs into .venv. Pass options with ARGS:  make demo ARGS="--seconds 30"

VENV ?= .venv
BIN := $(VENV)/bin
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)

.PHONY: help demo test lint bench clean
.NOTPARALLEL:
.PRECIOUS: $(VENV)/installed-%

help:
	@echo "make demo    a broker, a worker and sample data, with the dashboard"
	@echo "make test    the tests; those on Kafka need Java 17 and Maven"
	@echo "make lint    ruff and mypy"
	@echo "make bench   the benchmarks"
	@echo "make clean   delete $(VENV)"

demo: $(VENV)/installed-demo
	@exec $(BIN)/stream-kde demo $(ARGS)

test: $(VENV)/installed-test
	$(BIN)/python -m pytest $(ARGS)

# mypy reads the types of the optional libraries, which the test extra brings.
lint: $(VENV)/installed-lint $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV)

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "stream-kde needs Python 3.11 or later: make PYTHON=/path/to/python" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

# uv takes seconds where pip takes minutes. It does not read pip's configuration, so pip is the fallback.
$(VENV)/installed-%: pyproject.toml $(wildcard stream_kde/*/*.c stream_kde/*/c/*) | $(BIN)/pip
	@echo "Installing stream-kde[$*] into $(VENV)..."
	@{ $(BIN)/python -m pip install --quiet --disable-pip-version-check uv && \
		$(BIN)/uv pip install --quiet --system-certs --python $(BIN)/python --editable '.[$*]'; } || \
		$(BIN)/python -m pip install --editable '.[$*]'
	@touch $@
