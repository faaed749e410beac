PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test lint docs check-install

setup: .venv/.installed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

# The demo starts afresh, so that it trains every time and never meets a run of an older version.
demo: setup
	rm -rf runs/quickstart
	$(BIN)/python -m mediencoder.train configs/quickstart.yaml

test: setup
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile

lint: setup
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup
	$(BIN)/mkdocs build --strict

check-install: setup
	.ci/check-install
