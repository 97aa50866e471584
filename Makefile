PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A folder of real prices that the project does not ship. What needs them is skipped without it.
DATA ?= ../shared/data

.PHONY: demo test slow-test lint browser-test bench gpu stress papers studies

demo: $(VENV)/.with-base
	$(BIN)/riskjax frontier sample:stocks

test: $(VENV)/.with-test
	RISKJAX_DATA=$(DATA) $(BIN)/pytest -q -n auto --dist worksteal

slow-test: $(VENV)/.with-test
	RISKJAX_DATA=$(DATA) $(BIN)/pytest -q -n auto --dist worksteal -m slow

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

browser-test: $(VENV)/.with-test $(VENV)/.with-browser
	$(BIN)/pytest -q -m browser tests/app

bench: $(VENV)/.with-bench
	$(BIN)/python -m experiments.benchmarks --data $(DATA) $(ONLY)

# It installs nothing, since a machine with a GPU has its own JAX, and may reach no registry.
gpu:
	$(if $(wildcard $(BIN)/python),$(BIN)/python,$(PYTHON)) -m experiments.gpu $(OPTIONS)

stress: $(VENV)/.with-bench
	$(BIN)/python -m experiments.stress --data $(DATA)

papers: $(VENV)/.with-bench
	$(BIN)/python -m experiments.papers --data $(DATA)

studies: $(VENV)/.with-bench
	$(BIN)/python -m experiments.studies --data $(DATA)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter base,$*),,[$*])"
	touch $@
