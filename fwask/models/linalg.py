"""Linear algebra that all the models share."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from fwask._data import Floats

_JITTERS = (1e-13, 1e-10, 1e-6, 1e-2, 1e2)

_lock = threading.RLock()  # The thread limit is the whole process's, so threads take turns.


def inverse_cholesky(kernel: Floats, scales: Floats) -> Floats:
    """Return the inverse of the lower Cholesky factor of a kernel matrix, adding jitter as needed.

    Parameters
    ----------
    kernel : (n, n)
        A symmetric matrix that may be nearly singular. The jitter is added to it in place.
    scales : (n,)
        The jitter on each diagonal entry is a multiple of the matching scale.

    Returns
    -------
    (n, n)
        ``inv(L)``, where ``L @ L.T`` is the jittered matrix; zeros if no jitter is enough.
    """
    from scipy.linalg import lapack

    for jitter in _JITTERS:
        kernel.flat[:: len(kernel) + 1] += jitter * scales
        factor, failed = lapack.dpotrf(kernel.T, lower=1)
        if not failed:
            inverse: Floats = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
            return inverse
    return np.zeros_like(kernel)


def compress_residuals(residuals: Floats) -> Floats:
    """Rotate ``n`` residual vectors, ``(n, m)``, into at most ``n`` dimensions, by a QR step.

    Every linear combination of the rows keeps its length, so a least-squares model is unchanged.
    """
    if residuals.shape[1] <= len(residuals):
        return residuals
    # Differences from the first row keep the digits by which nearby rows differ.
    changes = np.vstack([residuals[:1], residuals[1:] - residuals[0]])
    short: Floats = np.array(np.linalg.qr(changes.T, mode="r")).T
    short[1:] += short[0]
    return short


@contextlib.contextmanager
def single_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread: more are no faster at these sizes, and the workers need them."""
    with _lock, _blas_libraries().limit(limits=1):
        yield


@functools.cache
def _blas_libraries() -> Any:
    import scipy.linalg  # noqa: F401 - it brings a BLAS of its own

    return ThreadpoolController().select(user_api="blas")
