"""Fault detection for district-heating and electrical substations."""

__version__ = "0.1.0"
