PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= dev
BIN := $(VENV)/bin
SOURCES := $(sort $(shell find kernels connectors stream configs -type f -not -name '*.pyc'))
# The editable install links each file, so it is redone when the list of files changes.
STAMP := $(VENV)/installed-$(firstword $(shell echo $(SOURCES) | cksum))

.PHONY: demo test lint bench records install clean
.NOTPARALLEL:

demo: $(STAMP)-plot
	$(BIN)/driftline demo

# The tests start Python hundreds of times, and it may be set to keep no bytecode.
test: $(STAMP)-dev
	$(BIN)/python -m compileall -q build
	$(BIN)/pytest -n auto -m 'not slow'

lint: $(STAMP)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy -p driftline.stream -p driftline.kernels -p driftline.connectors

bench: $(STAMP)-bench
	$(BIN)/python benchmarks/run.py $(ARGS)

records: $(STAMP)-dev
	$(BIN)/python benchmarks/catalogue.py
	cd tests && $(abspath $(BIN))/python -m support.surface
	cd tests && $(abspath $(BIN))/python -m support.stored

install: $(addprefix $(STAMP)-,$(EXTRAS))

clean:
	rm -rf $(VENV) build dist *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 16) else "Driftline needs Python 3.11 to 3.15: make PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv $(VENV)

$(STAMP)-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --config-settings editable_mode=strict -e '.[$*]'
	find $(VENV) -maxdepth 1 -name 'installed-*' -not -path '$(STAMP)-*' -delete
	touch $@
