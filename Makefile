PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
CORE_TESTS := tests/env tests/solvers tests/release/test_episodes.py tests/agents/test_agent.py \
	tests/experiments/test_cli.py tests/experiments/test_evaluation.py
QUICK_TESTS := tests/release/test_episodes.py tests/solvers/test_policies.py \
	$(patsubst %,tests/env/test_%.py,batteries costs events fields forks gymnasium levels links \
	physics properties reference reviews vector)

.PHONY: demo docs benchmarks test test-quick test-slow test-oldest test-ecosystem lint

demo: $(VENV)/.core
	$(BIN)/escc compare --policies online,grc,tuned,general,optimal

# The manual as a site. Any warning fails it, such as one of a broken link.
docs: $(VENV)/.docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs/site . build/docs
	@echo "Open build/docs/index.html"

# Measures what build/benchmarks lacks, and writes docs/benchmarks.md.
benchmarks: $(VENV)/.dev
	$(BIN)/python -m benchmarks

test: lint
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

# The simulator and the baselines, for use between edits.
test-quick: $(VENV)/.dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile $(QUICK_TESTS)

test-slow: $(VENV)/.dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m slow

# The core's tests, with each dependency at its floor in pyproject.toml.
test-oldest:
	$(PYTHON) -m venv $(VENV)-oldest
	sed -n '/^dependencies/,/^]/s/.*"\(.*\)>=\([^,]*\).*",.*/\1==\2/p' pyproject.toml > $(VENV)-oldest/floors
	$(VENV)-oldest/bin/python -m pip install --quiet -r $(VENV)-oldest/floors -e . moviepy pyarrow==16.1 pytest pytest-xdist
	$(VENV)-oldest/bin/python -m pytest --numprocesses 2 --dist loadfile $(CORE_TESTS)

# The examples for other libraries, which are not our dependencies. Tianshou needs an older pandas.
# It goes in first, since one of its dependencies asks for an older filelock than ours.
test-ecosystem:
	$(PYTHON) -m venv $(VENV)-ecosystem
	grep -v '^pandas==' constraints.txt > $(VENV)-ecosystem/constraints
	$(VENV)-ecosystem/bin/python -m pip install --quiet -c $(VENV)-ecosystem/constraints \
		-r tests/ecosystem/requirements.txt pytest
	$(VENV)-ecosystem/bin/python -m pip install --quiet -c $(VENV)-ecosystem/constraints -e ".[train,marl]"
	$(VENV)-ecosystem/bin/python -m pytest tests/ecosystem/test_*.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[train,marl,docs]"
	touch $@ $(VENV)/.core

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[train,cluster,marl,dev]"
	touch $@ $(VENV)/.core
