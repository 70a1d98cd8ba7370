PYTHON ?= python3
SIZE ?= reduced
BIN := .venv/bin

.PHONY: install demo test lint figures

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

# numba does not notice that a kernel's callee in another file has changed.
.venv/kernels: $(wildcard decmc/kernels/*.py) | .venv/installed
	rm -rf decmc/kernels/__pycache__
	touch $@

demo: install .venv/kernels
	$(BIN)/decmc demo

test: install .venv/kernels
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

figures: install .venv/kernels
	$(BIN)/python -m experiments --size $(SIZE)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
