PYTHON ?= python3
BIN := .venv/bin
SOURCES := $(sort $(shell find models package streamer -type f -not -path '*/__pycache__/*'))
# A strict editable install links each file, so it is made again when the list of files changes.
LINKED := .venv/linked-$(firstword $(shell echo $(SOURCES) | cksum))
export OPENBLAS_NUM_THREADS := 1
# Many images set this, and every process would then take three times as long to start.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test lint shapes faults upgrade kafka bench reproduce

demo: $(LINKED)
	$(BIN)/countcast demo

install: $(LINKED)
ifdef PYTHONDONTWRITEBYTECODE # The user's own commands will cache no bytecode.
	@$(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib build || true
endif
	$(BIN)/python -m countcast.streamer.warm

test: $(LINKED) .venv/dev
	$(BIN)/pytest --numprocesses 2 --dist loadgroup $(ARGS)

lint: $(LINKED) .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p countcast

shapes: SHAPES ?= 700
shapes: $(LINKED) .venv/dev
	SHAPES=$(SHAPES) $(BIN)/pytest --capture=no tests/models/online/test_many_shapes.py $(ARGS)

faults: FAULTS ?= 200
faults: $(LINKED) .venv/dev
	FAULTS=$(FAULTS) $(BIN)/pytest --capture=no tests/streamer/kafka/test_cluster.py $(ARGS)

upgrade: $(LINKED) .venv/dev
	UPGRADE=1 $(BIN)/pytest tests/streamer/state/test_upgrade.py $(ARGS)

kafka:
	$(PYTHON) -m tools.kafka

bench: $(LINKED) .venv/dev
	$(BIN)/python -m benchmarks $(ARGS)

reproduce: $(LINKED)
	$(BIN)/python -m reproduce $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "countcast needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv --without-pip .venv

$(LINKED): pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing countcast into .venv"
	@PYTHON=$(PYTHON) tools/install .
	@rm -f .venv/linked-* && touch $@

.venv/dev: pyproject.toml constraints.txt | $(LINKED)
	@echo "Installing the development tools into .venv"
	@PYTHON=$(PYTHON) tools/install '.[dev]'
	@touch $@

.PHONY: versions lowest newest

versions: lowest newest

lowest newest: $(LINKED)
	$(BIN)/python -m tools.versions $@ $(ARGS)
