PYTHON ?= python3
BIN := .venv/bin
# The tests start hundreds of processes, and each would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-bounds lint docs kafka

demo: .venv/installed-demo
	@$(BIN)/streamsmash demo $(ARGS)

test: .venv/installed-dev
	$(BIN)/pytest -n 5 --dist loadgroup -m 'not slow' $(ARGS)

test-slow: .venv/installed-dev
	$(BIN)/pytest -n 4 --dist loadgroup -m slow $(ARGS)

# With bounds checks, an index that is out of range in a kernel raises an error.
test-bounds: .venv/installed-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n 2 --dist loadgroup \
		tests/detection 'tests/benchmarks/test_fuzz.py::test_damaged_input_gives_samples_or_a_clear_refusal[checkpoints]' $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict -p streamsmash
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/python -m tests.reference

# The broker that the tests use, in the foreground on 127.0.0.1:9092.
kafka: .venv/installed-dev
	@$(BIN)/python -m tests.broker $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "streamsmash needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[$*]'
	@touch $@
