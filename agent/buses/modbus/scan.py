"""Finds the Modbus devices on a port, and what they may be."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import cached_property
from typing import NamedTuple

from agent.buses.interface import ReadError
from agent.buses.line import QUIET_START_S
from agent.buses.modbus.master import Master, ThrownAway, make_master
from agent.buses.modbus.matching import Match, match_profile
from agent.config.modbus import HIGHEST_RTU_ADDRESS, ModbusOptions
from agent.config.profile import Link, Profile, load_profile, shipped_names

BAUDS = (9600, 19200, 38400, 2400, 4800, 115200)  # the likeliest first
PARITIES = ("E", "N", "O")
STOP_BITS = (1, 2)  # two only without parity
ADDRESSES = range(1, HIGHEST_RTU_ADDRESS + 1)
LIKELY_ADDRESSES = (*range(1, 11), HIGHEST_RTU_ADDRESS)
UNLIKELY_ADDRESSES = (199, 233)
DIRECT_TCP_ADDRESSES = (255, 0)
SERIAL_TIMEOUT_S = 0.15
TCP_TIMEOUT_S = 0.3
PATIENCE = 5  # times the time-out, for a device that is known to be there
# Any answer shows a device, an exception too. The UH50, which ignores bad requests, has data here.
PROBE_FUNCTION, PROBE_ADDRESS, PROBE_COUNT = 3, 1, 2

Progress = Callable[[str, int, int], None]  # what is being tried; steps done and planned for it


class Device(NamedTuple):
    port: str
    protocol: str
    address: int
    link: Link
    matches: tuple[Match, ...] = ()  # the best first

    @property
    def ambiguous(self) -> bool:
        return len(self.matches) > 1 and self.matches[0].score == self.matches[1].score

    def settings(self, match: Match) -> dict[str, str | int]:
        """The keys of a [[meter]] table, less its id."""
        keys: dict[str, str | int] = {
            "kind": match.kind,
            "protocol": self.protocol,
            "port": self.port,
            "address": self.address,
            "profile": match.profile.name,
        }
        if not self.port.startswith("tcp://"):
            stop_bits = max(match.profile.link.stop_bits, self.link.stop_bits) if self.link.parity == "N" else 1
            keys |= {"baud": self.link.baud, "parity": self.link.parity, "stop_bits": stop_bits}
        if not self.link.check_transaction:
            keys["check_transaction"] = False
        if match.word_order and not match.profile.word_order_confirmed:
            keys["word_order"] = match.word_order
        return keys


class Scan(NamedTuple):
    devices: list[Device]
    notes: list[str]  # for the installer
    echoes: bool


class Setting(NamedTuple):
    protocol: str
    link: Link
    label: str

    @property
    def is_rare(self) -> bool:
        return self.link.parity == "O" or self.link.stop_bits == 2


def scan(
    port: str,
    bauds: Sequence[int] = BAUDS,
    parities: Sequence[str] = PARITIES,
    addresses: Sequence[int] = ADDRESSES,
    timeout_s: float | None = None,
    thorough: bool = False,
    progress: Progress = lambda text, done, total: None,
    stop_bits: Sequence[int] = STOP_BITS,
) -> Scan:
    """Tries the likely addresses with every setting, and then the others with the settings that were answered.

    If none was, it goes on setting by setting until one is. Odd parity and two stop bits are tried only where
    nothing else is answered; `thorough` tries everything. Raises `ReadError` when the port cannot be used.
    """
    settings = _settings(port, bauds, parities, stop_bits, timeout_s)
    usual = [setting for setting in settings if thorough or not setting.is_rare] or settings
    likely = [address for address in addresses if address in LIKELY_ADDRESSES or len(addresses) == 1]
    others = [address for address in addresses if address not in likely]
    with closing(Search(port, progress)) as search:
        for setting in settings:
            if setting in usual or not search.answered:
                search.sweep(setting, likely)
        for setting in settings:
            if port.startswith("tcp://") and not search.answered:
                search.sweep_after_quiet(setting, likely)
        for setting in settings:
            if thorough or setting in search.answered or (setting in usual and not search.answered):
                search.sweep(setting, others)
        devices = [search.identify(search.found[address]) for address in sorted(search.found)]
        return Scan(devices, search.notes(), search.echoes)


def _settings(
    port: str, bauds: Sequence[int], parities: Sequence[str], stop_bits: Sequence[int], timeout_s: float | None
) -> list[Setting]:
    if port.startswith("tcp://"):
        link = Link(timeout_s=timeout_s or TCP_TIMEOUT_S, switch_pause_s=0)
        return [Setting("modbus-tcp", link, "Modbus TCP"), Setting("modbus-rtu", link, "Modbus RTU over TCP")]
    link = Link(timeout_s=timeout_s or SERIAL_TIMEOUT_S, switch_pause_s=0)
    settings = [
        Setting(
            "modbus-rtu", link._replace(baud=baud, parity=parity, stop_bits=bits), f"Modbus RTU {baud} 8{parity}{bits}"
        )
        for baud in bauds
        for parity in parities
        for bits in stop_bits
        if bits == 1 or parity == "N"
    ]
    return sorted(settings, key=lambda setting: setting.is_rare)


class Search:
    def __init__(self, port: str, progress: Progress) -> None:
        self.found: dict[int, Device] = {}
        self.answered: set[Setting] = set()
        self._port = port
        self._progress = progress
        self._masters: dict[str, Master] = {}
        self._garbled: dict[int, Setting] = {}
        self._misnumbering: set[int] = set()  # addresses whose answers state a wrong transaction number
        self._finished = False

    @property
    def echoes(self) -> bool:
        return any(master.echoes for master in self._masters.values())

    def close(self) -> None:
        for master in self._masters.values():
            master.close()

    def sweep(self, setting: Setting, addresses: Sequence[int]) -> None:
        if self._finished or not addresses or any(other.protocol != setting.protocol for other in self.answered):
            return
        master = self._master(setting.protocol)
        if setting.protocol == "modbus-tcp" and 1 in addresses and self._find_direct_device(master, setting):
            return
        patient = setting.link._replace(timeout_s=PATIENCE * setting.link.timeout_s)
        for done, address in enumerate(addresses):
            self._progress(f"{setting.label}, address {address}", done, len(addresses))
            self._try(master, setting, address, setting.link)
            if done and addresses[done - 1] in self.found:  # some miss a request that closely follows an answer
                self._try(master, setting, address, setting.link)
        for address in sorted(master.strangers.intersection(addresses)):  # they answered after their time-out
            self._try(master, setting, address, patient)
        master.strangers.clear()

    def sweep_after_quiet(self, setting: Setting, addresses: Sequence[int]) -> None:
        """For a device that ignores the first seconds of a connection."""
        master = self._master(setting.protocol)
        master.close()
        self._progress(f"{setting.label}, after a pause", 0, 1)
        master.line.open()
        time.sleep(QUIET_START_S * min(1.0, setting.link.timeout_s / TCP_TIMEOUT_S))
        self.sweep(setting, addresses)

    def identify(self, device: Device) -> Device:
        master = self._master(device.protocol)
        link = device.link._replace(timeout_s=min(PATIENCE * device.link.timeout_s, 15), switch_pause_s=0.2)
        matches = []
        for done, profile in enumerate(self._profiles):
            self._progress(f"Address {device.address} as {profile.name}", done, len(self._profiles))
            if match := match_profile(master, ModbusOptions(device.address, profile, link)):
                matches.append(match)
        return device._replace(matches=tuple(sorted(matches, key=lambda match: -match.score)))

    def notes(self) -> list[str]:
        notes = ["The adapter echoes what it sends; the agent drops the echo"] if self.echoes else []
        garbled = {address: setting for address, setting in self._garbled.items() if address not in self.found}
        if len(garbled) > 3:
            return [*notes, f"{len(garbled)} addresses gave garbage: check for noise, swapped wires or another master"]
        return notes + [
            f"Address {address} gave garbage with {setting.label}: two devices may share it, or its settings differ"
            for address, setting in garbled.items()
        ]

    @cached_property
    def _profiles(self) -> list[Profile]:
        return [load_profile(name) for name in shipped_names()]

    def _master(self, protocol: str) -> Master:
        for other_protocol, other in self._masters.items():
            if other_protocol != protocol:
                other.close()  # many converters take one connection only
        if protocol not in self._masters:
            self._masters[protocol] = make_master(self._port, protocol)
        return self._masters[protocol]

    def _find_direct_device(self, master: Master, setting: Setting) -> bool:
        """A meter with its own Ethernet port may answer to every address, or only to 255 or 0."""
        if all(self._probe(master, address, setting.link) == "answer" for address in UNLIKELY_ADDRESSES):
            self._try(master, setting, 1, setting.link)
            self._finished = bool(self.found)
        elif self._probe(master, 1, setting.link) != "answer":
            for address in DIRECT_TCP_ADDRESSES:
                if not self.found:
                    self._try(master, setting, address, setting.link)
        return self._finished

    def _try(self, master: Master, setting: Setting, address: int, link: Link) -> None:
        if address in self.found:
            return
        outcome = self._probe(master, address, link)
        if outcome == "garbled":
            outcome = self._probe(master, address, link)
        if outcome == "answer":
            found_link = setting.link._replace(check_transaction=address not in self._misnumbering)
            self.found[address] = Device(self._port, setting.protocol, address, found_link)
            self.answered.add(setting)
        elif outcome == "garbled" and setting.protocol != "modbus-tcp":
            self._garbled.setdefault(address, setting)

    def _probe(self, master: Master, address: int, link: Link) -> str:
        if master.line.is_tcp:
            master.line.open()
        try:
            master.read(address, link, PROBE_FUNCTION, PROBE_ADDRESS, PROBE_COUNT)
        except ReadError as error:
            if isinstance(error, ThrownAway) and not error.is_late:
                self._misnumbering.add(address)
                return "answer"
            if error.cause not in ("port", "busy"):
                return "answer" if error.cause == "refused" else error.cause
            if not master.line.is_tcp:
                raise
            return "silent"  # a server may hang up on frames of the other protocol
        return "answer"
