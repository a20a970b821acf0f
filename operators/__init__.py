"""Data smashing on arrays: numpy and numba, no I/O."""
