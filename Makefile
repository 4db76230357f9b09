BIN := .venv/bin
INSTALL := bash scripts/environment.sh
export PYTHON

.PHONY: demo docs test test-slow sweep lint notebooks peers pins

demo: .venv/installed
	$(BIN)/python -m msnb_pymc fit --model msnb

# The manual, as a site in docs/_build/html. Any warning is an error.
docs: .venv/installed-dev
	rm -rf docs/_build
	$(BIN)/sphinx-build -q -W --keep-going -b html -d docs/_build/doctrees docs docs/_build/html

test: .venv/installed-dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

# The full-size fits, the notebooks and the manual's examples.
test-slow: .venv/installed-dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m slow

# Every analysis on every variant and panel.
sweep: .venv/installed-dev
	$(BIN)/python tests/sweep.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

notebooks: .venv/installed-dev
	$(BIN)/python scripts/run_notebooks.py

# NumPyro and Bambi, for benchmarks/speed.py.
peers:
	$(INSTALL) .venv-peers -r benchmarks/peers.txt

# Pin the newest versions that the declared ranges allow.
pins:
	$(INSTALL) .venv-pins ".[dev]"
	.venv-pins/bin/python -m pip freeze --exclude msnb-pymc > constraints.txt
	rm -rf .venv-pins

.venv/installed: pyproject.toml constraints.txt
	$(INSTALL) .venv -c constraints.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt
	$(INSTALL) .venv -c constraints.txt -e ".[dev]"
	touch .venv/installed $@
