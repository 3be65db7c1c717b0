# The README's commands. Each installs what it needs into $(VENV) first.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
TESTS ?= tests

# Without cached bytecode, each process would spend seconds compiling JAX's sources.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-optimised test-exhaustive lint docs

run: $(VENV)/installed
	$(BIN)/jtabu solve polyphase --n 10 --runs 256

test: $(VENV)/installed-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m 'not slow and not exhaustive' $(TESTS)

test-slow: $(VENV)/installed-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m 'slow and not optimised' $(TESTS)

test-optimised: $(VENV)/installed-test
	JTABU_OPTIMISE=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m 'optimised and not exhaustive' $(TESTS)

test-exhaustive: $(VENV)/installed-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m exhaustive $(TESTS)

lint: $(VENV)/installed-test $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed-lint
	$(BIN)/mkdocs build

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)
