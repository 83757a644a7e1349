PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt
COMPILE := echo "Compiling the kernels: half a minute, the first time." \
	&& $(BIN)/python -c "from modewatch.monitor.monitor import warm_up; warm_up()"
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint

demo: .venv/installed
	@$(COMPILE)
	$(BIN)/modewatch demo

test: .venv/installed-dev
	@$(COMPILE)
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) -e .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) -e '.[dev]'
	@touch $@ .venv/installed
