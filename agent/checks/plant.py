"""What several checks need to know about the plant: whether it is under load, and how fine the meter reads."""

from agent.checks.saved import Saved


class Plant(Saved):
    def __init__(self, kind: str) -> None:
        self.kind = kind
