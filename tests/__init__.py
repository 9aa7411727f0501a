"""Settings that must be made before NumPy loads."""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
