"""Measurements of fwask and its peers. Run each as ``python -m benchmarks.NAME``."""

import os

# One BLAS thread, so that CPU times compare and runs repeat.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
