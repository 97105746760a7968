"""The one place that wires threads, clock, store and uplink."""

from agent.runtime.agent import Agent

__all__ = ["Agent"]
