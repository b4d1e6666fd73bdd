# Each target makes the virtual environment that it needs. Pass options as ARGS="...".
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RUN := $(VENV)/.run
DEV := $(VENV)/.dev

.PHONY: help demo kernels test quick docs lint format fuzz bench compare install-check platforms clean

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1|/p' Makefile | awk -F'|' '{printf "%-15s%s\n", $$1, $$2}'

demo: $(RUN) ## A simulated network and earthquake, through the whole service
	$(BIN)/groundshift demo $(ARGS)

kernels: $(DEV) ## Compile the kernels, once for all the tests
	$(BIN)/python -m compileall -q service streams
	$(BIN)/python deploy/compile_kernels.py

# Many tests wait for streams in real time, so three processes suit two cores.
test: kernels ## The tests
	$(BIN)/python -m pytest -n 3 --dist loadfile $(ARGS)

# No service, browser or waiting in real time.
QUICK := tests/streams/gnss tests/streams/seismic tests/streams/ntrip/test_protocol.py \
	$(addprefix tests/streams/rtcm/test_,framing.py messages.py observations.py time_tags.py) \
	$(addprefix tests/streams/files/test_,navigation.py products.py tables.py) \
	$(addprefix tests/service/,config models engine/adjustment engine/checkpoint \
		quake/slip/test_solver.py quake/export/test_cap.py api/test_fanout.py)
quick: $(DEV) ## The tests for daily work, in under a minute once the kernels are compiled
	$(BIN)/python -m pytest -q $(QUICK) $(ARGS)

docs: $(DEV) ## The manual as a site in build/site, with its links checked
	rm -rf build/pages
	mkdir -p build/pages
	cp -R README.md CONTRIBUTING.md SECURITY.md CITATION.cff LICENSE docs examples build/pages
	$(BIN)/mkdocs build

lint: $(DEV) ## Style, types and import layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(DEV) ## Format the code
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

fuzz: $(DEV) ## Coverage-guided fuzzing of the parsers
	$(BIN)/python -m tests.fuzz $(ARGS)

bench: $(DEV) ## The benchmarks, beside RTKLIB and pyrtcm
	$(BIN)/python -m benchmarks $(ARGS)

compare: $(DEV) ## Results on all real data, against those of a commit: ARGS=main
	$(BIN)/python -m benchmarks.compare $(or $(ARGS),HEAD)

install-check: $(DEV) ## Install from a wheel and a git URL elsewhere, and run the result
	$(BIN)/python -m tests.install_check $(ARGS)

# The oldest Python and the image's, with the C library of Debian 12. netCDF4 needs macOS 14 on ARM.
platforms: $(DEV) ## Check that wheels of every dependency exist for Linux and macOS, x86 and ARM
	@for platform in x86_64-manylinux_2_36 aarch64-manylinux_2_36 \
			x86_64-apple-darwin aarch64-apple-darwin; do for python in 3.11 3.13; do \
		MACOSX_DEPLOYMENT_TARGET=14.0 \
		$(BIN)/uv pip compile --quiet pyproject.toml --extra layered --only-binary :all: \
			--python-platform $$platform --python-version $$python >/dev/null || exit 1; \
		echo "The install resolves for $$platform, Python $$python"; \
	done; done

clean: ## Remove the virtual environment and the tools' caches
	rm -rf $(VENV) build dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed; name one, as in: make demo PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(RUN): pyproject.toml | $(BIN)/pip
	@echo "Installing Groundshift into $(VENV); this takes a minute or two."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(DEV): pyproject.toml | $(BIN)/pip
	@echo "Installing Groundshift and its test tools into $(VENV); this takes a few minutes."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ $(RUN)
