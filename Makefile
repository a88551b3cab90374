PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# Tests often wait for Ray or for a kernel to compile, so three fill two cores. Ray takes memory too.
# They start hundreds of processes, which must not each compile Python's bytecode again.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest --numprocesses 3 --dist loadfile
OLDEST ?= .venv/oldest
VERSION_SENSITIVE_TESTS := tests/cluster tests/store/test_s3_requests.py \
	tests/solvers/test_machine_code.py tests/solvers/test_private_names.py

.PHONY: install run test test-fast test-oldest test-peers coverage lint bench

install: .venv/installed

run: .venv/installed
	$(BIN)/jtbf sweep --gamma 0:2:20

test: .venv/installed-dev
	$(PYTEST)

# It lists the tests that take half a second, which should be marked slow.
test-fast: .venv/installed-dev
	$(PYTEST) -m "not slow" --durations=10 --durations-min=0.5

# The quick tests and a sweep on Ray, with every dependency at its lower bound in pyproject.toml.
test-oldest: $(OLDEST)/installed
	$(OLDEST)/bin/python -m pytest -m "not slow"
	$(OLDEST)/bin/python -m pytest -m slow $(VERSION_SENSITIVE_TESTS)
	rm -rf $(OLDEST)/run
	$(OLDEST)/bin/jtbf sweep --gamma 0,12 --out $(OLDEST)/run

# Against a real Slurm and a GCS emulator, which it fetches. It needs root, on Debian 12.
test-peers: .venv/installed-dev
	PATH=$(abspath $(BIN)):$$PATH bash tests/peers/run.sh .venv/peers

# Lists the lines that no test reaches. It sees neither compiled kernels nor other processes.
coverage: .venv/installed-dev
	$(PYTEST) --cov --cov-report term-missing:skip-covered

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin

bench: .venv/installed
	$(BIN)/python -m bench

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jtbf needs Python 3.11 or later: name one, as in make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(PIP) --no-compile --editable '.[dev]'
	touch $@

$(OLDEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n '/^dependencies/,/^]/s/.*"\(.*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --quiet --requirement $(OLDEST)/pins.txt --editable '.[dev]'
	touch $@
