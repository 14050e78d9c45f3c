PYTHON ?= python3
BIN := .venv/bin
# Tests run in parallel, so each keeps to one thread. They start hundreds of processes, which would
# each compile the source again in an environment that forbids bytecode files.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

.PHONY: run test validate soak package lint bench containers

run: .venv/.run
	$(BIN)/feederflex trial european-lv --mode distributed --launch processes --beside none

test: .venv/.dev
	$(PYTEST)

# The slow checks: long simulations, and the commands of the manual.
validate: .venv/.dev
	$(PYTEST) -m slow --no-loadscope-reorder

# Half a year of a pilot, as real processes that are killed 200 times. It takes about 15 minutes.
soak: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -s -m soak tests/soak

# Builds the wheel, installs it and an agent in clean environments, and runs them. One of the
# environments has the lowest declared version of each direct dependency.
package: .venv/.dev
	$(BIN)/python -m pytest -q -m installed tests/package

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/ruff check --preview --select unspecified-encoding --exclude tests,benchmarks .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports

# make bench ONLY="powerflow planner" runs some of them.
bench: .venv/.dev
	$(BIN)/python -m benchmarks $(ONLY)

# Builds both images on a debootstrap base and runs a short trial between containers. It needs root
# on Debian, with buildah and debootstrap. WORK keeps the base and the wheels for the next time.
WORK ?= $(HOME)/.cache/feederflex/containers
containers: .venv/.dev
	$(BIN)/python -m tests.package.container_trial "$(WORK)"

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("feederflex needs Python 3.11 or later" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -q -c constraints.txt -e .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -q -c constraints.txt -e '.[dev]'
	@touch $@ .venv/.run
