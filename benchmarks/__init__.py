"""Benchmarks. `make bench` runs them; docs/performance.md and docs/accuracy.md hold the figures."""

import os

# Before numpy loads, so that we and our peers all get one thread.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
