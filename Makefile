PYTHON ?= python3
SIZE ?= reduced
BIN := .venv/bin

.PHONY: install demo test lint figures

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

demo: install
	$(BIN)/decmc demo

test: install
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

figures: install
	$(BIN)/python -m experiments --size $(SIZE)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
