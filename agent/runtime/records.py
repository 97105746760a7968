"""What each meter has shown so far, by which the status judges how it is set up."""

from collections.abc import Mapping

from agent.channels import COUNTERS
from agent.config.identity import reading_fingerprint
from agent.messages import Json
from agent.runtime.live_meter import LiveMeter
from agent.status.inspection import Record
from agent.store.store import Store

_STATE_NAME = "records"


class Records:
    def __init__(self, meters: Mapping[str, LiveMeter], store: Store) -> None:
        self._meters = meters
        # By how the meter is read, so that a record outlasts a restart or a rename, but not another profile.
        self._keys = {meter_id: reading_fingerprint(meter.config) for meter_id, meter in meters.items()}
        self._saved: Json = store.state(_STATE_NAME) or {}
        self.by_meter = {meter_id: Record(self._saved.get(key)) for meter_id, key in self._keys.items()}

    def follow_meters(self) -> None:
        """Once a round rather than for each sample, which would cost the buses' threads."""
        for meter_id, meter in self._meters.items():
            if sample := meter.latest:
                record = self.by_meter[meter_id]
                record.note(meter.config, sample, meter.ok)
                if record.channels <= COUNTERS.keys():
                    meter.traces.add_believed(meter.latest_at, meter.readings())

    def changed_state(self) -> Json:
        """What to store; nothing if the last answer still holds."""
        records = {self._keys[meter_id]: record.state() for meter_id, record in self.by_meter.items()}
        if records == self._saved:
            return {}
        self._saved = records
        return {_STATE_NAME: records}
