"""Adds the new meters of a scan to a configuration, or lets one take an old meter's place."""

import os
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from agent.commissioning.choosing import choose
from agent.commissioning.config_text import Entry, meters_text
from agent.commissioning.details import Details, with_details
from agent.commissioning.display import found_lines
from agent.commissioning.editing import ADDRESS_KEYS, Document, appended, read_document, readdressed
from agent.commissioning.files import rewrite_config
from agent.commissioning.found import Found
from agent.commissioning.known import configured_as, last_serials, shares_address
from agent.commissioning.questions import Questions
from agent.config import Config, MeterConfig, load_config, parse_config
from agent.control import SOCKET_NAME
from agent.errors import InputError, WorkError
from agent.messages import Json

_LINE_KEYS = ("baud", "parity", "stop_bits")
_RELATED_KINDS = ({"heat", "heat-cooling"}, {"cooling", "heat-cooling"})  # a combined meter can stand for either


class Added(NamedTuple):
    entries: list[Entry]
    backup: Path | None  # None: the file is as it was


class Change:
    """Make it before the scan, so that a wrong file shows at once."""

    def __init__(self, path: Path, questions: Questions) -> None:
        self.config = load_config(path)
        self._document = read_document(path)
        self._questions = questions
        self._serials = last_serials(self.config)
        if os.path.exists(self.config.state_dir / SOCKET_NAME):  # a converter does not refuse a second master
            questions.say("Note: the agent seems to be running. Unless it is stopped, it and the scan may collide")

    def add(self, devices: Sequence[Found], details: Details) -> Added:
        meters, new = self.config.meters, []
        for device in devices:
            if meter := configured_as(device, devices, meters, self._serials):
                self._questions.say(f"{device.title} is in the file already, as {meter.id}")
            elif twin := self._known_serial(device):
                self._questions.say(f"{device.title} is left out: {twin} has that serial number, at another address")
            else:
                new.append(device)
        for meter in meters:
            if shares_address(meter, devices):
                self._questions.say(f'Several meters answer at the address of {meter.id}: give it secondary = "NUMBER"')
        used_ids = {name for meter in meters for name in (meter.id, meter.formerly) if name}
        entries = [with_details(entry, details, self._questions) for entry in choose(new, self._questions, used_ids)]
        if not any(entry.chosen for entry in entries):
            return Added(entries, None)
        document = appended(self._document, meters_text(entries))
        self._validated(document)
        return Added(entries, self._write(document))

    def replace(self, meter: MeterConfig, devices: Sequence[Found]) -> Found | None:
        """Returns the new meter; None if one answers at the old address, so that the file needs no change."""
        owners = [configured_as(device, devices, self.config.meters, self._serials) for device in devices]
        if owners.count(meter) == 1:
            successor = devices[owners.index(meter)]
            if not _changed_line_keys(successor, meter):
                return None
        else:
            free = [device for device, owner in zip(devices, owners, strict=True) if owner in (None, meter)]
            successor = self._pick_successor(meter, [device for device in free if _can_replace(device, meter)])
        position = self.config.meters.index(meter)
        document = readdressed(
            self._document, position, _address_keys(successor) | _changed_line_keys(successor, meter)
        )
        after = self._validated(document).meters
        changed = [new.id for new, old in zip(after, self.config.meters, strict=True) if new != old]
        if changed != [meter.id]:
            raise InputError(f"Cannot tell where {meter.id} stands in the file; enter its new address yourself")
        self._write(document)
        return successor

    def _known_serial(self, device: Found) -> str | None:
        """A meter that has moved, or has a second interface, must not be counted twice."""
        kinds = {candidate.settings["kind"] for candidate in device.candidates}
        for meter in self.config.meters:
            if device.serial and meter.kind in kinds and self._serials.get(meter.id) == device.serial:
                return meter.id
        return None

    def _pick_successor(self, meter: MeterConfig, devices: Sequence[Found]) -> Found:
        if not devices:
            raise WorkError(
                f"No new {meter.kind} meter that is read like {meter.id} answers, so nothing was written. "
                "Check its wiring; `substation-agent scan` shows what is there"
            )
        for device in devices:
            self._questions.say("", *found_lines(device))
            if self._questions.confirm(f"Does this one replace {meter.id}", len(devices) == 1):
                return device
        raise WorkError(f"It is open which meter replaces {meter.id}, so nothing was written. Choose on a terminal")

    def _validated(self, document: Document) -> Config:
        try:
            return parse_config(tomllib.loads(document.text.removeprefix("\ufeff")), self.config.path)
        except tomllib.TOMLDecodeError:
            raise InputError(f"{self.config.path} must have its meters as [[meter]] tables to be changed") from None

    def _write(self, document: Document) -> Path | None:
        return rewrite_config(self.config.path, self._document.encoded(), document.encoded())


def _address_keys(device: Found) -> Json:
    settings = device.candidates[0].settings
    return {key: settings[key] for key in ADDRESS_KEYS if key in settings}


def _changed_line_keys(device: Found, meter: MeterConfig) -> Json:
    """The line settings in which the device differs from the file. A converter has its own, which no scan can see."""
    if not device.candidates or meter.port.startswith("tcp://"):
        return {}
    options = meter.modbus.link if meter.modbus else meter.mbus or meter.bridge
    settings = device.candidates[0].settings
    return {key: settings[key] for key in _LINE_KEYS if key in settings and settings[key] != getattr(options, key)}


def _can_replace(device: Found, meter: MeterConfig) -> bool:
    """Whether it needs nothing but another address."""
    for candidate in device.candidates:
        settings = candidate.settings
        if meter.modbus:
            own_profile = meter.modbus.profile.name.lower().endswith(".toml")
            if settings["kind"] == meter.kind and (own_profile or settings["profile"] == meter.modbus.profile.name):
                return True
        elif settings["kind"] == meter.kind or {settings["kind"], meter.kind} in _RELATED_KINDS:
            return True
    return False
