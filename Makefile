PYTHON ?= python3

# The tests start hundreds of processes, and each would compile the library anew.
unexport PYTHONDONTWRITEBYTECODE

# The tests spend part of their time waiting, so three processes keep two cores busy.
PYTEST = .venv/bin/python -m pytest -n 3 --dist loadfile --no-loadscope-reorder
SHIFTS ?= 1 2 3 4 5

.PHONY: demo test test-slow test-all test-seeds lint wheels

demo: .venv-demo/ready
	.venv-demo/bin/python examples/fit_ode.py

test: .venv/ready
	$(PYTEST) -m "not slow"

# SLURM, several hosts, the browser, Wine, and what is slow by nature.
test-slow: .venv/ready
	$(PYTEST) -m slow

test-all: test
	$(MAKE) test-slow

# The tests whose outcome depends on the path of the search, on other seeds.
test-seeds: .venv/ready
	@failed=; for shift in $(SHIFTS); do \
	  $(PYTEST) -m search --seed-shift $$shift || failed="$$failed $$shift"; \
	done; \
	test -z "$$failed" || { echo "Tests failed under these shifts:$$failed"; exit 1; }

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

# Whether the dependencies have wheels on each platform and Python. It asks the package index.
wheels: .venv/ready
	.venv/bin/python tools/wheels.py

.venv-demo/ready: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --no-compile -e ".[dev]"
	touch $@
