"""One BLAS thread for the model: more are no quicker at this size, and the workers need them."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.RLock()  # The limit is the whole process's, so threads take turns.


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 - it brings a BLAS of its own

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    with _lock, _libraries().limit(limits=1):
        yield
