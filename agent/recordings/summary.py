"""What a replay came to: its episodes, and the baseline that it judged by."""

from array import array
from collections import Counter, defaultdict
from typing import NamedTuple

from agent.checks.wording import duration
from agent.messages import Json, iso_time, parse_time
from agent.recordings.recording import Recording


class Episode(NamedTuple):
    flag: Json  # as raised, or as last updated
    raised_s: float
    cleared_s: float | None = None


class Band(NamedTuple):
    times_s: "array[float]"  # the middle of each window
    expected: "array[float]"
    low: "array[float]"
    high: "array[float]"


class Summary:
    def __init__(self, recording: Recording, keep_bands: bool = True) -> None:
        self.recording = recording
        self.episodes: dict[str, Episode] = {}
        self.bands: dict[str, Band] = defaultdict(lambda: Band(*(array("d") for _ in Band._fields)))
        self._keep_bands = keep_bands

    def add(self, message: Json) -> None:
        if message["type"] == "flag":
            self._add_flag(message)
        elif self._keep_bands:
            middle_s = parse_time(message["start"]) + message["seconds"] / 2
            for channel, gauge in message.get("gauges", {}).items():
                if "low" in gauge:
                    values = (middle_s, gauge["expected"], gauge["low"], gauge["high"])
                    for column, value in zip(self.bands[channel], values, strict=True):
                        column.append(value)

    def describe(self, learning: Json) -> str:
        times_s, interval_s = self.recording.times_s, self.recording.interval_s
        every = duration(interval_s) if interval_s >= 10 else f"{interval_s:g} s"
        codes = Counter(episode.flag["code"] for episode in self.episodes.values())
        flags = ", ".join(f"{count} {code}" for code, count in codes.most_common()) or "none"
        text = f"{len(times_s):,} rows from {iso_time(times_s[0])} to {iso_time(times_s[-1])}, every {every}."
        text += f" Flags raised: {flags}."
        if learning.get("state") == "learning":
            text += " The baseline was still learning at the end, so outlier and drift had no verdict there."
        return text

    def _add_flag(self, flag: Json) -> None:
        time_s = parse_time(flag["time"])
        episode = self.episodes.get(flag["episode"], Episode(flag, time_s))
        changed = episode._replace(cleared_s=time_s) if flag["state"] == "cleared" else episode._replace(flag=flag)
        self.episodes[flag["episode"]] = changed
