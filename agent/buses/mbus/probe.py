"""Asks who is at one primary or secondary address."""

import time
from typing import Literal, NamedTuple

from agent.buses.mbus import frame as link
from agent.buses.mbus.frame import LongFrame
from agent.buses.mbus.master import MAX_STRAY_BYTES, Master, usual_patience
from agent.buses.mbus.telegram import read_header

ANY_ID = "FFFFFFFF"
FIRST_ADDRESSES = range(11)
_NOBODY = "EEEEEEEE"
_USB_MARGIN_S, _TCP_MARGIN_S = 0.05, 0.15

Target = int | str  # a primary address, or a secondary one with wildcards


class Reply(NamedTuple):
    who: Literal["nobody", "one", "several", "mute"]  # mute: an acknowledgement, but no data
    frame: LongFrame | None = None


class Prober:
    """Waits for acknowledgements only as long as the standard says, or as this bus has shown that it needs."""

    def __init__(self, master: Master, baud: int, timeout_s: float | None) -> None:
        self.baud = baud
        self.noisy = False  # stray bytes follow every request, so they say nothing about collisions
        self.selects_nobody = False  # an id that no meter has is acknowledged, so selections say nothing
        self._unacknowledged = False  # data comes, but no acknowledgements
        self._aliases: set[int] = set()
        self._master = master
        standard_s = 330 / baud + 0.05 + (_TCP_MARGIN_S if master.line.is_tcp else _USB_MARGIN_S)
        usual = usual_patience(master.line.port, baud)
        self.patient = usual._replace(first_byte_s=timeout_s or usual.first_byte_s)
        self.wait_s = timeout_s or standard_s
        master.set_baud(baud)

    def finds_life(self, patiently: bool) -> bool:
        """Whether anybody answers at this baud rate."""
        targets: list[Target] = [ANY_ID, link.EVERYONE, *(FIRST_ADDRESSES if patiently else (0, 1))]
        for target in targets:
            began = time.monotonic()
            outcome = self._call(target, patiently and target in (ANY_ID, link.EVERYONE))
            if outcome == "valid":
                self.wait_s = max(self.wait_s, min(1.5 * (time.monotonic() - began), self.patient.first_byte_s))
            if outcome != "silent" and not self.noisy:
                self._call_nobody()
            if outcome == "valid" or (outcome == "garbled" and not self.noisy):
                return True
        self._unacknowledged = patiently and any(map(self._sends_data, (link.EVERYONE, 0, 1)))
        return self._unacknowledged

    def ask(self, target: Target, patiently: bool = False) -> Reply:
        """Two acknowledgements can look like one, so only a valid data frame is a meter."""
        if self._unacknowledged and isinstance(target, int):
            outcome = "valid" if self._sends_data(target) else "silent"
        else:
            outcome = self._call(target, patiently)
        if outcome == "garbled":  # a collision comes again; a stray byte does not
            outcome = "silent" if self.noisy else self._call(target, patiently)
        if outcome == "silent":
            return Reply("nobody")
        address = link.SELECTED if isinstance(target, str) else target

        def is_ours(frame: LongFrame) -> bool:
            known = isinstance(target, int) and frame.address in self._aliases
            return known or link.comes_from(frame.address, read_header(frame).id, target)

        stranger = None
        for _ in range(2):
            answer = self._master.request(link.data_request(address, fcb=True), self.patient, is_ours)
            if answer.frame:
                return Reply("one", answer.frame)
            if answer.stranger and isinstance(target, int):
                if stranger and stranger.address == answer.stranger.address:  # a late answer comes only once
                    self._aliases.add(stranger.address)
                    return Reply("one", answer.stranger)
                stranger = answer.stranger
            elif len(answer.received) > 1 + MAX_STRAY_BYTES:
                return Reply("several")
        return Reply("mute")

    def selects_any(self) -> bool:
        if self.selects_nobody or self._unacknowledged:
            return False
        return self._call(ANY_ID) != "silent" or self._call(ANY_ID, patiently=True) != "silent"

    def deselect(self) -> None:
        self._call(link.SELECTED)

    def _call_nobody(self) -> None:
        first = self._call(_NOBODY)
        second = first if first == "silent" else self._call(_NOBODY)
        self.noisy = second != "silent"
        self.selects_nobody = first == second == "valid"

    def _sends_data(self, address: int) -> bool:
        patience = self.patient._replace(first_byte_s=self.wait_s)
        return self._master.request(link.data_request(address, fcb=True), patience, lambda _: True).frame is not None

    def _call(self, target: Target, patiently: bool = False) -> str:
        request = link.selection(target) if isinstance(target, str) else link.link_reset(target)
        wait_s = self.patient.first_byte_s if patiently else self.wait_s
        return self._master.command(request, self.patient._replace(first_byte_s=wait_s, gap_s=wait_s)).outcome
