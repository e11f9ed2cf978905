"""Hands freed memory back to the operating system."""

from contextlib import suppress

_malloc_trim = None
with suppress(ImportError, OSError, AttributeError):  # only glibc has it, and Python may lack ctypes
    import ctypes

    _malloc_trim = ctypes.CDLL(None).malloc_trim


def return_freed_memory() -> None:
    """What loading a model or learning a day has freed would otherwise stay resident, in gaps of the heap."""
    if _malloc_trim:
        _malloc_trim(ctypes.c_size_t(0))
