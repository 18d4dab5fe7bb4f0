# Each target works alone on a fresh machine. Pass options through ARGS: make report ARGS="--case my-station"
PYTHON ?= $(shell python3.15 --version >/dev/null 2>&1 && echo python3.15 || echo python3)
BIN := .venv/bin
EDITOR_JS := capkit/widgets/editor/browser

.PHONY: setup report test lint benchmark

setup: .venv/.compiled

# Side by side, since a compiler uses one core. The other searches compile at their first use.
.venv/.compiled: .venv/.installed
	@echo "Compiling the searches, which takes about a minute."
	@$(BIN)/capkit compress bdd --time-limit 0.1 >/dev/null & station=$$!; \
	$(BIN)/capkit repair northgate data/northgate/timetable.csv --time-limit 0.1 >/dev/null; \
	$(BIN)/capkit plan neustadt --time-limit 0.1 >/dev/null; wait $$station
	touch $@

.venv/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 15) and "capkit needs Python 3.15 or later: make PYTHON=/path/to/python")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[test,lint]"
	touch $@

report: setup
	$(BIN)/capkit report --out reports --overwrite $(ARGS)

# The tests compile for themselves, with checks on every index.
test: .venv/.installed
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal -ra $(ARGS)

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	DENO_NO_UPDATE_CHECK=1 $(BIN)/deno check --no-remote --config $(EDITOR_JS)/deno.json $(EDITOR_JS)/main.js

benchmark: setup
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[benchmark]"
	$(BIN)/python -m benchmarks $(ARGS)
