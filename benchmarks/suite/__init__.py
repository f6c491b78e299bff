"""The asv suite. It uses only hhobench's public names, so that it also runs on other commits."""

import os
from pathlib import Path

if os.environ.get("ASV"):
    # asv imports this before NumPy.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    if commit := os.environ.get("ASV_COMMIT"):
        # Each commit compiles its own kernels, so not even a fault in the cache's keys can lend it another's.
        # They lie beside the commit's wheel, and asv prunes both together.
        os.environ.setdefault(
            "HHOBENCH_CACHE", str(Path(os.environ["ASV_ENV_DIR"], "asv-build-cache", commit))
        )
