"""Gillespie's direct method, in Numba and double precision. It shares no rate code with the leap engine."""

from numba import njit

# `nogil` lets threads use every core, and NumPy's error model leaves out a test before each division.
kernel = njit(cache=True, nogil=True, error_model="numpy")
