PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
BENCHMARKS ?= cycle full_home scaling programmes speed forecasts weather poor_conditions calibration cycle_budget real_meters drivers net_load first_answer reading archives refit latency browsers shadow memory writes
# Home Assistant needs a newer Python, and an environment of its own.
HASS_PYTHON ?= python3.14
HASS_VENV ?= .venv/home-assistant

.PHONY: addon home-assistant demo test lint install-check benchmarks clean

demo: .venv/installed
	$(BIN)/gridhelm demo

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install-check: .venv/installed-dev
	bash .ci/install-check $(BIN)/python

benchmarks: .venv/installed-dev
	missed=0; for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || missed=1; done; exit $$missed

# In a network namespace that has only loopback.
home-assistant: .venv/installed-dev $(HASS_VENV)/installed
	unshare --net --map-root-user sh -c 'ip link set lo up && $(BIN)/python -m benchmarks.home_assistant $(HASS_VENV)/bin/python'
	unshare --net --map-root-user sh -c 'ip link set lo up && $(BIN)/python -m benchmarks.home_assistant.first_site $(HASS_VENV)/bin/python'

# The Supervisor builds an add-on from its own folder, so that gets the committed sources.
addon:
	rm -rf dist/addon && mkdir -p dist/addon
	git archive HEAD pyproject.toml constraints.txt README.md LICENSE config controller forecasting plant_sim \
		container/entry.sh container/addon/entry.py | tar -x -C dist/addon
	cat Containerfile container/addon/Dockerfile.end > dist/addon/Dockerfile
	cp container/addon/config.yaml dist/addon/

clean:
	rm -rf .venv dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gridhelm needs Python 3.11 or later. Name one, like: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ .venv/installed

$(HASS_VENV)/installed: benchmarks/home_assistant/requirements.txt
	$(HASS_PYTHON) -m venv $(HASS_VENV)
	$(HASS_VENV)/bin/python -m pip install --quiet --disable-pip-version-check --requirement $<
	touch $@
