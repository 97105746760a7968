"""Follows one meter's hours against its learned model."""

from bisect import bisect

from agent.config.baseline import BaselineSettings
from agent.config.file import Site
from agent.messages import Hour, Json

DAYS_NEEDED = 14


class Baseline:
    def __init__(self, kind: str, site: Site, settings: BaselineSettings) -> None:
        self.settings = settings
        self.model: Json | None = None
        self._hours = 0
        self._from_s = 0.0
        self._fit_due = False

    def add_hour(self, hour: Hour) -> None:
        self._hours += 1
        self._fit_due |= self.settings.enabled and self._hours % (24 * DAYS_NEEDED) == 0

    def expected(self, channel: str, time_s: float, outdoor_c: float | None) -> tuple[float, float, float] | None:
        curve = self.model and self.model["curves"].get(channel)
        if not curve or outdoor_c is None or not curve["knots"][0] <= outdoor_c < curve["knots"][-1]:
            return None
        knots, values = curve["knots"], curve["values"]
        at = bisect(knots, outdoor_c) - 1
        value = values[at] + (values[at + 1] - values[at]) * (outdoor_c - knots[at]) / (knots[at + 1] - knots[at])
        return value, value + curve["band"][0], value + curve["band"][1]

    def cusum(self, channel: str) -> float | None:
        return None

    def take_fit_request(self) -> Json | None:
        due, self._fit_due = self._fit_due, False
        return {"from_s": self._from_s} if due else None

    def adopt(self, model: Json) -> None:
        self.model = model

    def relearn(self, time_s: float) -> None:
        self.model, self._hours, self._from_s = None, 0, time_s

    def progress(self) -> Json:
        state = "off" if not self.settings.enabled else "ready" if self.model else "learning"
        return {"state": state, "days": self._hours // 24, "days_needed": DAYS_NEEDED}

    def state(self) -> Json:
        return {"hours": self._hours, "from_s": self._from_s}

    def restore(self, state: Json) -> None:
        self._hours, self._from_s = state.get("hours", 0), state.get("from_s", 0.0)
