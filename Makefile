PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
COMPILED := pyproject.toml setup.py $(wildcard kalman_*/*/c/*)
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

.PHONY: demo test lint bench accuracy firmware sanitize oldest clean

demo: $(VENV)/with-plot
	@mkdir -p build
	$(BIN)/kalman --version
	$(BIN)/kalman design schedules/nile.toml -o build/nile.h5
	$(BIN)/kalman inspect build/nile.h5
	$(BIN)/kalman run build/nile.h5 schedules/nile.csv

test: $(VENV)/with-dev
	$(BIN)/pytest -q -n auto

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks $(PARTS)

accuracy: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.accuracy

# It names the cross-compilers and emulators that it needs, if they are missing.
firmware: $(VENV)/with-firmware
	$(BIN)/python -m benchmarks.firmware

# In a copy, so that the usual build stays. Python never frees some of its own memory, so leaks are
# left to tests/online/kernel and to `make bench`.
sanitize: $(VENV)/with-dev
	rm -rf build/sanitize && mkdir -p build/sanitize
	cp -R kalman_online kalman_offline tests schedules setup.py pyproject.toml README.md LICENSE build/sanitize
	find build/sanitize -name '*.so' -delete
	CFLAGS="$(SANITIZERS)" LDFLAGS="$(SANITIZERS)" $(BIN)/pip install -q --no-deps -t build/sanitize/site build/sanitize
	cd build/sanitize && rm -r kalman_online kalman_offline && mv site/kalman_o* . && \
	export LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc && \
	$(abspath $(BIN))/python -c "import kalman_online._kernel._native, kalman_offline._riccati._native" && \
	$(abspath $(BIN))/python -m pytest -q -n auto --capture=sys -k "not numpy and not thousand and not cluster" \
		tests/online tests/offline/riccati tests/offline/design \
		tests/offline/estimation/test_replan.py tests/offline/estimation/test_smooth.py

# The tests, with each dependency at the least version that pyproject.toml allows.
oldest:
	$(PYTHON) -m venv build/oldest
	sed -En '/^dependencies/,/^test/s/.*"([a-z0-9-]+).*>=([0-9.]+)".*/\1==\2/p' pyproject.toml > build/oldest/versions.txt
	echo 'pandas<2.3' >> build/oldest/versions.txt  # which that Dask needs
	build/oldest/bin/pip install -q -c build/oldest/versions.txt -e '.[test]'
	build/oldest/bin/pytest -q -n auto

clean:
	rm -rf $(VENV) build dist *.egg-info kalman_*/*/*.so

$(VENV)/with-%: $(COMPILED)
	@echo "Installing into $(VENV) and compiling the kernels, which takes a minute or two."
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e '.[$*]'
	@touch $(VENV)/with-plot $@
