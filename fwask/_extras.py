"""Optional dependencies."""

import contextlib
from collections.abc import Iterator


@contextlib.contextmanager
def needs_extra(feature: str, extra: str, package: str) -> Iterator[None]:
    """Turn a failed import into advice."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"{feature} needs fwask's {extra!r} extra ({error}): pip install {package}"
        ) from error
