PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: deb demo test lint

demo: $(VENV)/.demo
	$(BIN)/substation-agent demo

# Most system tests wait on other processes, so more workers than cores pay off.
test: $(VENV)/.dev
	$(BIN)/pytest -n 4 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

deb: $(VENV)/.demo
	$(BIN)/python -m deploy.debian.build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
