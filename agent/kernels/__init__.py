"""Streaming statistics in plain Python that also runs on MicroPython.

Kernels take the time since the previous value, never a timestamp, which single precision could not hold.
`state()` gives a list for JSON and `restore()` takes it back. NaN and values beyond ±LARGEST are ignored.
"""

# Sums of squares must stay finite, also on a board with single-precision floats.
LARGEST = 1e15 if 1.0 + 1e-10 == 1.0 else 1e100
