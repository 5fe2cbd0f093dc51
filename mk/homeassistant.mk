# Everything that runs on Python: Home Assistant, and the linters of the script
# that drives it.

# Any Python 3.13 will do: make interop PYTHON=/path/to/python3.13
PYTHON ?= $(firstword $(wildcard $(shell pyenv root 2>/dev/null)/versions/3.13*/bin/python3.13) python3.13)
VENV := .tools/homeassistant
VENV_READY := $(VENV)/installed

INTEROP_DEPS += $(VENV_READY)

$(VENV_READY): test/homeassistant/requirements.txt
	$(PYTHON) -m venv --clear $(VENV)
	$(VENV)/bin/pip install --quiet --no-deps --no-compile --requirement $<
	touch $@

.PHONY: lint-python
lint-python: $(VENV_READY)
	$(VENV)/bin/ruff check --no-cache test/homeassistant
	$(VENV)/bin/ruff format --no-cache --diff test/homeassistant
	$(VENV)/bin/mypy --strict --cache-dir $(VENV)/mypy-cache test/homeassistant/driver.py
