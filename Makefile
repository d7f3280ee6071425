PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGES := kernels connectors stream configs
SOURCES := $(sort $(shell find $(PACKAGES) -name '*.py' -o -name '*.toml'))
# The editable install links each file, so it is redone when the list of files changes.
LINKED := $(VENV)/linked-$(firstword $(shell echo $(SOURCES) | cksum))
EDITABLE := --quiet --config-settings editable_mode=strict

.PHONY: demo test lint bench install clean

demo: $(LINKED)
	$(BIN)/driftline demo

test: install
	$(BIN)/pytest -n auto

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p driftline.stream -p driftline.kernels -p driftline.connectors

bench: install
	$(BIN)/python benchmarks/run.py $(ARGS)

install: $(VENV)/dev $(LINKED)

clean:
	rm -rf $(VENV) build dist *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Driftline needs Python 3.11 or later: make PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv $(VENV)

$(LINKED): pyproject.toml | $(BIN)/python
	$(BIN)/pip install $(EDITABLE) -e .
	rm -f $(VENV)/linked-* && touch $@

$(VENV)/dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install $(EDITABLE) -e '.[dev]'
	rm -f $(VENV)/linked-* && touch $@ $(LINKED)
