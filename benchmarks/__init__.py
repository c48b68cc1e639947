"""Speed, memory and accuracy, beside other libraries in the same run. See docs/performance.md."""

import os

# The matrices are small, and idle BLAS threads would only disturb the clock, for the peers too.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
