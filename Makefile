PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo install test lint bench clean

demo: install  ## Stream an emulated swarm until Ctrl-C
	$(BIN)/swarmfix emulate $(ARGS)

install: .venv/.has-all  ## Put the swarmfix command in .venv/bin

# The tests of real processes run one at a time, since they wait on the wall clock.
test: .venv/.has-test
	$(BIN)/python -m compileall -q swarmfix agent core fusion
	$(BIN)/pytest -q -m "not live" -n auto --maxprocesses 4
	$(BIN)/pytest -q -m live

lint: .venv/.has-test .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

BENCH ?= peers fixed_lag scale commands accuracy tracking integrity calibration recordings aids survey orbits orbit_windows scenarios launch rate vehicles
bench: .venv/.has-bench  ## All the benchmarks, or some: make bench BENCH=peers
	@for name in $(BENCH); do $(BIN)/python -m benchmarks.$$name || exit; done

clean:
	rm -rf .venv build dist

.venv/.has-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[$*]"
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "swarmfix needs Python 3.11 or later; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
