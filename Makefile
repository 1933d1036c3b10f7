PYTHON ?= python3
# For bench-pglib: any of typical, api and sad
SETS ?= typical
BIN := .venv/bin
READY := .venv/.installed
LOWEST := .venv-lowest

.PHONY: demo test test-lowest lint paper bench bench-pglib bench-hostile

demo: $(READY)
	$(BIN)/hybridopf solve pjm5 --convert 3-4,5-4

test: $(READY)
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest -q -n 2 --disable-warnings .ci/every_command.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: $(READY)
	$(BIN)/python benchmarks/paper.py build/paper

bench: $(READY)
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/loops.py
	$(BIN)/python benchmarks/sweeping.py
	$(BIN)/python benchmarks/security.py
	$(BIN)/python benchmarks/stations.py
	$(BIN)/python benchmarks/reading.py

bench-pglib: $(READY)
	$(BIN)/python benchmarks/pglib.py --sets $(SETS)
	$(BIN)/python benchmarks/pglib.py --sets $(SETS) --meshed

bench-hostile: $(READY)
	$(BIN)/python benchmarks/hostile.py

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q --only-binary :all: -c constraints.txt -e ".[cluster,dev]"
	$(BIN)/python -m compileall -q hybridopf
	touch $@

# This needs Python 3.11: the oldest releases have no wheels for the newest Pythons.
$(LOWEST)/.installed: pyproject.toml .ci/lowest_pins.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest_pins.py > $(LOWEST)/pins.txt
	grep '^pytest' constraints.txt >> $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install -q --no-compile --only-binary :all: \
		-c $(LOWEST)/pins.txt -e ".[cluster]" pytest pytest-xdist
	touch $@
