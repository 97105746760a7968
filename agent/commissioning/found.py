"""A device that a scan found, whatever its protocol."""

from collections.abc import Mapping
from typing import NamedTuple

from agent.messages import Json


class Candidate(NamedTuple):
    """One way to read the device."""

    label: str
    settings: Json  # the keys of a [[meter]] table, less its id
    readings: Mapping[str, float]
    invalid: Mapping[str, str]
    errors: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()


class Found(NamedTuple):
    protocol: str
    port: str
    address: int | None
    serial: str | None
    where: str  # address and line settings in words
    candidates: tuple[Candidate, ...]  # the likeliest first
    settled: bool = True  # False: the readings do not tell which candidate is right
    problem: str = ""  # why there is no candidate

    @property
    def title(self) -> str:
        return f"{self.where}, serial {self.serial}" if self.serial else self.where
