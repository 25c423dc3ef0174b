"""Optional dependencies."""

import contextlib
from collections.abc import Iterator


@contextlib.contextmanager
def needs_extra(feature: str, extra: str, package: str) -> Iterator[None]:
    """Re-raise an ImportError from the block with the name of the package to install."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"{feature} needs fwask's {extra!r} extra ({error}): pip install {package}"
        ) from error
