PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
EVERYTHING := --editable '.[catboost,dask,delta,team,text,bench,dev]'
LOWEST ?= $(HOME)/.cache/gbflow/lowest

.PHONY: install demo test test-slow test-team test-image test-old-servers test-lowest fuzz lint docs pins

install: $(READY)

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --constraint constraints.txt $(EVERYTHING)
	touch $@

demo: $(READY)
	$(BIN)/gbflow demo

test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist loadfile --durations 10

test-slow: $(READY)
	$(BIN)/pytest -m slow --numprocesses 2 --dist loadfile --durations 10

test-team: $(READY)
	$(BIN)/pytest -m team --durations 10

test-image: $(READY)
	$(BIN)/pytest -m image

test-old-servers: $(READY)
	$(BIN)/pytest -m old_servers

test-lowest: $(READY)
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --compile-bytecode --resolution lowest-direct $(EVERYTHING)
	$(LOWEST)/bin/pytest

fuzz: $(READY)
	$(BIN)/pytest --hypothesis-profile fuzz tests/gbcomponents/tables/test_fuzz_*.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/python docs/generate.py

pins:
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file constraints.txt
