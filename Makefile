PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test test-slow lint kernels

demo: kernels
	$(BIN)/modewatch demo

test: .venv/installed-dev kernels
	$(PYTEST) -m "not slow and not install"

test-slow: .venv/installed-dev kernels
	$(PYTEST) -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kernels: .venv/installed
	@echo "Compiling the kernels: a quarter of a minute, the first time."
	@$(BIN)/python -c "from modewatch.c37118 import decoder; from modewatch.monitor import monitor; \
		decoder.warm_up(); monitor.warm_up()"

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) -e .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) -e '.[dev]'
	@touch $@ .venv/installed
