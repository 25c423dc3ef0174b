"""``python -m fwask`` is the ``fwask`` command."""

from fwask.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
