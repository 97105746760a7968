"""The M-Bus meters of one port."""

from collections.abc import Sequence
from contextlib import suppress

from agent.buses.interface import ReadError
from agent.buses.mbus.dialogue import Dialogue, Identity
from agent.buses.mbus.master import Master
from agent.buses.mbus.readings import Picked, pick
from agent.buses.mbus.status import error_flags, faults
from agent.buses.mbus.telegram import Telegram
from agent.channels import COUNTERS
from agent.config import MeterConfig
from agent.messages import Sample

REOPEN_AFTER_FAILURES = 3
_SURVEY_TRIES = 3
_SURVEY_EVERY = 1000
_TELLING_KWH = 100.0  # in a newer meter, a total need not look like one yet
_BELIEVED_AFTER = 3  # readouts in a row, for a meter whose records have changed


class MbusBus:
    def __init__(self, meters: Sequence[MeterConfig]) -> None:
        self._master = Master(meters[0].port)
        identities: list[Identity] = []
        self._readers = {meter.id: _Reader(self._master, meter, identities) for meter in meters}
        self._failures = 0  # in a row, over all meters
        self.frames = self._master.frames
        self.budgets = {name: reader.budget for name, reader in self._readers.items() if reader.budget}

    def read(self, meter: MeterConfig) -> Sample:
        try:
            sample = self._readers[meter.id].read()
        except ReadError as error:
            if error.cause in ("silent", "garbled"):
                self._count_failure()
            raise
        self._failures = 0
        return sample

    def close(self) -> None:
        self._master.line.close()

    def _count_failure(self) -> None:
        """A hung adapter or converter looks like silent meters, and recovers when it is opened again."""
        self._failures += 1
        if self._failures >= max(REOPEN_AFTER_FAILURES, len(self._readers)):
            self._failures = 0
            self.close()
            with suppress(ReadError):  # the next read reports it
                self._master.line.open()


class _Reader:
    """Surveys all of a meter's telegrams now and then, and otherwise stops once it has what the survey found."""

    def __init__(self, master: Master, meter: MeterConfig, bus: list[Identity]) -> None:
        assert meter.mbus
        self._kind = meter.kind
        self._options = meter.mbus
        self._named = dict(meter.mbus.records)
        self._scales = dict(meter.mbus.record_scales)
        self._dialogue = Dialogue(master, meter.mbus, bus, meter.id)
        self.budget = self._dialogue.budget
        self._serial: str | None = None
        self._forget()

    def _forget(self) -> None:
        self._known = _KnownRecords()
        self._surveys_left = _SURVEY_TRIES
        self._surveying = True
        self._may_stop_early = True
        self._readouts = self._strange_readouts = 0

    def read(self) -> Sample:
        telegrams: list[Telegram] = []
        try:
            picked = self._collect(telegrams)
        except ReadError:
            if not telegrams:
                raise
            picked = self._pick(telegrams)  # those before the failure are sound
            self._drop_unfamiliar(picked)
            for channel in picked.inferred - self._known.pinned.keys():
                picked.readings.pop(channel, None)  # its other parts may be in the lost telegram
            if not picked.readings:
                raise
        if not picked.readings and not picked.invalid:
            advice = "Check `kind`, or name the records to use; `substation-agent read --raw` and `decode` list them"
            advice = ". ".join(picked.doubts) or advice
            raise ReadError("refused", "The meter answers, but with no current reading", advice)
        errors = faults(telegrams, self._options.ignore_status, self._options.ignore_error_flags)
        return Sample(0.0, picked.readings, self._serial, errors, picked.invalid or None, notes=picked.doubts)

    def _collect(self, telegrams: list[Telegram]) -> Picked:
        for telegram in self._dialogue.telegrams():
            if not telegrams:
                self._begin(telegram)
            telegrams.append(telegram)
            picked = self._pick(telegrams)
            if self._may_stop_early and not self._surveying and self._has_all(picked, telegrams):
                self._strange_readouts = 0
                return picked
        if self._known.differ_from(picked):
            # Perhaps the meter carried on at the page where the last readout stopped.
            self._may_stop_early = False
            self._strange_readouts += 1
            if self._strange_readouts < _BELIEVED_AFTER:
                self._drop_unfamiliar(picked)
                return picked
        self._strange_readouts = self._surveys_left = 0
        self._known.learn(picked, has_error_flags=error_flags(telegrams) is not None)
        return picked

    def _begin(self, first: Telegram) -> None:
        if first.header.id not in (None, self._serial):
            self._serial = first.header.id
            self._forget()
        self._readouts += 1
        self._surveying = self._surveys_left > 0 or self._readouts % _SURVEY_EVERY == 0
        self._surveys_left -= self._surveys_left > 0

    def _pick(self, telegrams: list[Telegram]) -> Picked:
        preferred, ignored = self._known.preferred, self._options.ignore_error_flags
        return pick(telegrams, self._kind, self._named, preferred, self._scales, ignored)

    def _has_all(self, picked: Picked, telegrams: list[Telegram]) -> bool:
        return (
            self._known.are_all_in(picked)
            and picked.sources.keys() >= self._named.keys()
            and (not self._known.has_error_flags or error_flags(telegrams) is not None)
        )

    def _drop_unfamiliar(self, picked: Picked) -> None:
        for channel, header in self._known.pinned.items():
            if picked.sources.get(channel) != header:
                picked.readings.pop(channel, None)
        for channel in self._named.keys() - picked.sources.keys():
            del picked.invalid[channel]  # its telegram was not reached, which is no fault of the meter


class _KnownRecords:
    """Which records gave which channels in the last whole readout of a meter."""

    def __init__(self) -> None:
        self.has_error_flags = False
        # Some meters repeat a counter in a later telegram, in another coding and even at another scale.
        self.pinned: dict[str, bytes] = {}  # the sources of the counters, and of the channels that are sums
        self.preferred: dict[str, bytes] = {}  # those of them that `pick` is to keep to
        self._channels: set[str] = set()
        self._may_have_total: set[str] = set()  # sums that have been anything but all of several tariffs

    def learn(self, picked: Picked, has_error_flags: bool) -> None:
        self.has_error_flags = has_error_flags
        self._channels = set(picked.sources)
        self.pinned = {name: header for name, header in self.pinned.items() if name in picked.invalid}
        self.pinned |= {name: picked.sources[name] for name in picked.readings if name in COUNTERS}
        self.pinned |= {name: picked.sources[name] for name in picked.inferred}
        self.preferred = {name: header for name, header in self.pinned.items() if name not in picked.inferred}
        self._may_have_total |= picked.inferred - picked.all_tariffs
        # A tariff that has been seen to be no total stays none, even as it passes the sum of the others.
        for name in picked.all_tariffs - self._may_have_total:
            if picked.readings.get(name, 0) >= _TELLING_KWH:
                self.preferred[name] = picked.sources[name]

    def are_all_in(self, picked: Picked) -> bool:
        return (
            bool(picked.sources)
            and picked.sources.keys() >= self._channels
            and picked.sources.items() >= self.pinned.items()
            and picked.inferred <= self.pinned.keys()
        )

    def differ_from(self, picked: Picked) -> bool:
        return not picked.sources.keys() >= self._channels or any(
            picked.sources[name] != header for name, header in self.pinned.items() if name in picked.readings
        )
