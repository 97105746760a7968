PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: deb demo test lint

demo: $(VENV)/.demo
	$(BIN)/substation-agent demo

# Most system tests wait on other processes, so more workers than cores pay off.
# Those processes start far sooner from compiled code, which Python may be set not to write.
# Only the plugins in use are loaded, since each worker rewrites every plugin's whole package.
test: $(VENV)/.dev
	$(BIN)/python -m compileall -q agent firmware_bridge
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --disable-plugin-autoload -p xdist -p timeout -n 4 --dist worksteal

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
