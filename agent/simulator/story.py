"""The demo's plot: a fault strikes the heat meter, is flagged, is repaired, and the flag clears."""

from itertools import cycle
from typing import NamedTuple

from agent.messages import Json
from agent.simulator.substation import Substation

METER = "heat"
EPISODE_S = 6600  # time enough for a fault to be flagged and cleared
FINE_INTERVAL_S = 30.0  # at a longer one, a valve's swings fall between the readouts


class Scene(NamedTuple):
    fault: str
    code: str  # of the flag that it earns
    trouble: str
    repair: str


HUNTING = Scene(
    "hunting",
    "hunting",
    "The heating valve starts to swing. An hourly mean hides that.",
    "A technician retunes the controller.",
)
SWAPPED = Scene(
    "swapped",
    "inverted",
    "A fitter puts the heat meter's two sensors back in the wrong pockets.",
    "A technician swaps the sensors back.",
)


class Story:
    """It moves on what arrives from the broker, not on the clock, so a slow machine only makes it slower."""

    def __init__(self, heat: Substation, meters: int, interval_s: float, end_s: float) -> None:
        self._heat = heat
        self._meters = meters
        self._scenes = cycle((HUNTING, SWAPPED) if interval_s <= FINE_INTERVAL_S else (SWAPPED,))
        self._end_s = end_s
        self._scene: Scene | None = None
        self._awaits_repair = False
        self._aggregates = 0
        self.told = 0  # faults flagged and cleared

    def follow(self, message: Json, now_s: float) -> str | None:
        """What happens at the substation in answer, if anything."""
        scene, time_to_spare = self._scene, now_s + EPISODE_S <= self._end_s
        if message["type"] == "aggregate":
            self._aggregates += 1
            if self._aggregates % self._meters:  # the hour's other meters are still to come
                return None
            if scene is None and (time_to_spare or not self.told):
                scene = self._scene = next(self._scenes)
                self._heat.switch(scene.fault)
                return scene.trouble
            return self._repair(scene) if scene and self._awaits_repair else None
        if scene and (message["meter"], message["code"]) == (METER, scene.code):
            if message["state"] == "raised":
                self._awaits_repair = True  # until the hour is full, so that the status page has something to show
                return None if time_to_spare else self._repair(scene)
            if message["state"] == "cleared":
                self._repair(scene)
                self._scene = None
                self.told += 1
        return None

    def _repair(self, scene: Scene) -> str:
        self._awaits_repair = False
        self._heat.switch(scene.fault, on=False)
        return scene.repair
