PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test test-vm deb lint fuzz bench reference lock servers

demo: .venv/demo.done
	@$(BIN)/syncd demo $(ARGS)

# Four workers also on two cores, since many tests wait for a daemon.
test: lint servers
	@$(BIN)/python -m compileall -q syncd connectors
	$(BIN)/pytest -n 4 --dist loadgroup $(ARGS)

lint: .venv/test.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

deb:
	@scripts/system-packages build
	/usr/bin/python3 packaging/build_deb.py

# Minutes of software emulation, so it is no part of `test`. It needs root, for debootstrap.
test-vm: deb .venv/test.done
	@scripts/system-packages vm
	$(BIN)/pytest tests/vm/in_qemu.py -v --timeout 0 $(ARGS)

fuzz: .venv/test.done
	$(BIN)/pip install -q atheris
	$(BIN)/python -m tests.fuzz $(ARGS)

bench: .venv/test.done servers
	$(BIN)/python -m benchmarks $(ARGS)

# The config reference and the JSON Schema, from the settings models.
reference: .venv/test.done
	$(BIN)/python scripts/reference.py

servers:
	@scripts/system-packages servers

lock:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/pip install -q --upgrade pip
	$(BIN)/pip install -q -e '.[demo,kerberos,mysql,postgres]' --group test
	sed -i '2,$$d' requirements.lock
	$(BIN)/pip freeze --exclude-editable >> requirements.lock

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "syncd needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/system-packages $(notdir $(PYTHON))-venv
	$(PYTHON) -m venv .venv

.venv/demo.done: pyproject.toml requirements.lock | $(BIN)/pip
	$(BIN)/pip install -q -c requirements.lock -e '.[demo]'
	@touch $@

.venv/test.done: pyproject.toml requirements.lock | $(BIN)/pip
	@scripts/system-packages build
	$(BIN)/pip install -q -r requirements.lock -e .
	@touch $@ .venv/demo.done
