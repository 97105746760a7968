"""Streaming statistics in plain Python that also runs on MicroPython."""
