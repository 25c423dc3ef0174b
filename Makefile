PYTHON ?= python3

# The tests start hundreds of processes, and each would compile the library anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint

demo: .venv-demo/ready
	.venv-demo/bin/python examples/fit_ode.py

test: .venv/ready
	.venv/bin/python -m pytest -n 3 --dist loadfile

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

.venv-demo/ready: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --no-compile -e ".[dev]"
	touch $@
