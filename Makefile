# Needs Python 3.11 or later and make. Every target sets up .venv by itself.

PORT ?= 9092
BIN := .venv/bin
RUNTIME := .venv/runtime-installed
DEVELOPMENT := .venv/development-installed
PYTHONS := $(or $(PYTHON),python3 python3.14 python3.13 python3.12 python3.11 python)
NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: help demo test faults bench kafka lint schemas bytecode

help: ## list these targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "make %-8s %s\n", $$1, $$2 }' Makefile

# `exec` leaves no shell between make and the program, so that a signal reaches the program itself.
demo: $(RUNTIME) ## run the service on a generated market (ARGS="--seconds 30")
	@exec $(BIN)/marginwire demo $(ARGS)

test: bytecode ## run the tests, in four processes (ARGS="-m 'not kafka'")
	@exec $(BIN)/python -m pytest --numprocesses 4 --dist loadgroup --no-loadscope-reorder $(ARGS)

faults: bytecode ## run the service under 100 faults on three Kafka brokers (ARGS="--seed 2"); needs Java 17 and Maven
	@exec $(BIN)/python -m tests.faults $(ARGS)

bench: bytecode ## run the benchmarks
	@exec $(BIN)/python -m benchmarks $(ARGS)

kafka: $(DEVELOPMENT) ## keep Apache Kafka on 127.0.0.1:9092 (PORT=9093); needs Java 17 and Maven
	@exec $(BIN)/python -m tests.support.broker --port $(PORT)

lint: $(DEVELOPMENT) ## check style, types and import rules
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

schemas: $(DEVELOPMENT) ## regenerate the JSON Schemas and the AsyncAPI description
	$(BIN)/python -m marginwire_schemas.json_schemas schemas/json
	$(BIN)/python -m marginwire_schemas.asyncapi schemas/asyncapi.yaml

# As pip does for a wheel. Where Python may not write it, each of the tests' processes would compile the source again.
bytecode: $(DEVELOPMENT)
	@$(BIN)/python -m compileall -q schemas models streams tests/support tests/faults

# pip is the last thing that venv creates, so an interrupted setup starts again.
$(BIN)/pip:
	@for python in $(PYTHONS); do \
	    if "$$python" $(NEW_ENOUGH) 2>/dev/null; then exec "$$python" -m venv --clear .venv; fi; \
	done; \
	echo "marginwire needs Python 3.11 or later: put one on PATH, or name it with PYTHON=/path/to/python" >&2; \
	exit 1

# The dev extra's pins serve as constraints, so the demo runs on the versions that were tested.
$(RUNTIME): pyproject.toml | $(BIN)/pip
	@echo "Installing marginwire into .venv" >&2
	@sed -n 's/^ *"\([A-Za-z0-9_.-]*==[^"]*\)",*$$/\1/p' pyproject.toml > .venv/constraints.txt
	@$(INSTALL) --constraint .venv/constraints.txt --editable .
	@echo "Compiling its kernels" >&2
	@$(BIN)/python -m marginwire_models.queries.warm_up
	@touch $@

$(DEVELOPMENT): pyproject.toml | $(BIN)/pip
	@echo "Installing marginwire and its development tools into .venv" >&2
	@$(INSTALL) --editable '.[dev]'
	@touch $(RUNTIME) $@
