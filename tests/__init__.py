"""Settings that must be made before NumPy loads."""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
# AVX-512 rounds the last digit otherwise, and a closed loop can amplify that into what the manual prints.
os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR")
