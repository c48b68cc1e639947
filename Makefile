# docs/platforms.md describes the targets that try other compilers, systems and versions.
PYTHON ?= python3
VENV ?= .venv
NEWEST ?= $(shell pyenv prefix "$$(pyenv latest 3)")/bin/python
BIN := $(VENV)/bin
COMPILED := pyproject.toml setup.py $(shell find kalman_online kalman_offline -name '*.[ch]')
SCRIPT := PYTHON="$(abspath $(BIN))/python" sh
PORTS := port-plain port-clang port-aarch64

.PHONY: demo test lint docs bench performance accuracy firmware
.PHONY: ports $(PORTS) wheels installs sanitize oldest newest clean

demo: $(VENV)/with-plot
	@PATH="$(abspath $(BIN)):$$PATH" VENV="$(VENV)" sh schedules/demo.sh

test: $(VENV)/with-dev
	$(BIN)/pytest -q -n auto

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/with-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "The site is in build/site. To read it with search, run $(BIN)/mkdocs serve."

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks $(PARTS)

# The same, and then write the tables and the chart into docs/.
performance: $(VENV)/with-bench
	$(BIN)/python -m benchmarks --publish $(PARTS)

accuracy: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.accuracy

# It names the cross-compilers and emulators that it needs, if they are missing.
firmware: $(VENV)/with-firmware
	$(BIN)/python -m benchmarks.firmware

ports: $(PORTS)

$(PORTS): port-%: $(VENV)/with-ports
	$(SCRIPT) ports/$*.sh

wheels installs: $(VENV)/with-ports
	$(SCRIPT) ports/$@.sh

sanitize: $(VENV)/with-dev
	$(SCRIPT) ports/sanitize.sh

oldest:
	PYTHON="$(PYTHON)" sh ports/versions.sh oldest

newest:
	PYTHON="$(NEWEST)" sh ports/versions.sh newest

clean:
	rm -rf $(VENV) build dist *.egg-info
	find kalman_online kalman_offline -name '*.so' -delete

$(VENV)/with-%: $(COMPILED)
	@echo "Installing into $(VENV) and compiling the kernels, which takes a minute or two."
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@$(BIN)/pip install -q -e '.[plot,$*]'
	@touch $(VENV)/with-plot $@
