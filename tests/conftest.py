import os

# The matrices are tiny, and tests run side by side, so BLAS threads only slow them down.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
