# Each target sets up what it needs, given Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
# Many tests start a command of their own, which is quicker with its modules compiled.
PYTEST := $(BIN)/python -m compileall -q grid_hbf dashboards && $(BIN)/pytest -n 2 --dist loadgroup

.PHONY: dashboard test test-quick test-long test-reference lint bench bench-accuracy bench-dashboard clean

dashboard: .venv/.app
	$(BIN)/grid-hbf dashboard $(ARGS)

test: .venv/.dev
	$(PYTEST) -m "not long and not reference" $(ARGS)

test-quick: .venv/.dev
	$(PYTEST) -m "not slow and not long and not reference" $(ARGS)

test-long: .venv/.dev
	$(PYTEST) -m "long and not reference" $(ARGS)

# These look for other people's data in the folder that GRID_HBF_REFERENCE names.
test-reference: .venv/.dev
	$(PYTEST) -m reference $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.dev .venv-andes/.ready
	$(BIN)/python benchmarks/speed.py $(ARGS)

# The scoreboard; ARGS=--help lists its options. It makes .venv-andes itself, if it has something to draw.
bench-accuracy: .venv/.dev
	$(BIN)/python benchmarks/accuracy.py $(ARGS)

bench-dashboard: .venv/.dev
	$(BIN)/python benchmarks/dashboard.py $(ARGS)

clean:
	rm -rf .venv .venv-andes build *.egg-info

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.app: pyproject.toml | $(BIN)/pip
	@echo "Installing grid_hbf into .venv; the first time takes a minute or two."
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	@echo "Installing grid_hbf and its test tools into .venv; the first time takes a few minutes."
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.app

# ANDES is GPL, so only the benchmarks use it, in an environment of its own.
.venv-andes/.ready:
	$(PYTHON) -m venv .venv-andes
	.venv-andes/bin/pip install --quiet andes==2.0.0
	@touch $@
