"""One script for each published table. Run from the repository's root: python -m benchmarks.NAME"""

import os

# Before numpy loads: the scripts run one process for each core, and time one thread.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[_variable] = "1"
