"""Factoring a kernel matrix that may be nearly singular."""

import numpy as np

from fwask._data import Floats


def whitener_of(kernel: Floats, scales: Floats) -> Floats:
    """The inverse Cholesky factor, once enough of ``scales`` is added to the diagonal in place."""
    from scipy.linalg import lapack

    for jitter in (1e-13, 1e-10, 1e-6, 1e-2, 1e2):
        kernel.flat[:: len(kernel) + 1] += jitter * scales
        factor, failed = lapack.dpotrf(kernel.T, lower=1)
        if not failed:
            whitener: Floats = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
            return whitener
    return np.zeros_like(kernel)
