"""Imports TensorFlow quietly and so that one seed gives one result. Import `tf` from here."""

import os

from export.native_output import quiet

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
# The networks are too small to gain from threads, and sites train in parallel processes.
os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")
os.environ.setdefault("TF_NUM_INTEROP_THREADS", "1")
os.environ.setdefault("CUDA_VISIBLE_DEVICES", "-1")

with quiet():
    import tensorflow as tf

tf.get_logger().setLevel("ERROR")

__all__ = ["quiet", "tf"]
