"""The measurements behind the figures in the docs."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as both programs do, before numpy loads
