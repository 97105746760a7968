"""Whether the verdict names a wrong profile, and how often it doubts a meter that has no flag."""

from collections import Counter
from math import isfinite
from pathlib import Path

from agent.commissioning.live import live_checks
from agent.config import MeterConfig, Site, parse_config
from agent.config.profile import load_profile, shipped_names
from agent.cooling import with_cooling
from agent.messages import Sample
from agent.monitor import Monitor
from agent.recordings.reader import read_recording
from agent.simulator.modbus_meter import SimulatedModbusMeter
from agent.simulator.modbus_server import TcpServer
from agent.simulator.ports import TcpPort
from agent.simulator.substation import JANUARY_S, Substation
from agent.status.inspection import Record, inspect

RECORDINGS = Path(__file__).parents[3] / "shared/data/recordings"


def profiles():
    """Each shipped meter is read with each profile of its kind. Registers that it lacks are refused, 0 or FFFF."""
    shipped, tally = {name: load_profile(name) for name in shipped_names()}, Counter()
    for real, profile in shipped.items():
        kind = profile.kinds[0]
        readings = with_cooling(Substation(kind).readings(JANUARY_S + 40000), kind)
        for filling in (None, b"\0\0", b"\xff\xff"):
            meter = SimulatedModbusMeter(profile, readings.copy)
            for function in (3, 4) if filling else ():
                meter.registers[function] = dict.fromkeys(range(0x10000), filling) | meter.registers[function]
            with TcpPort(TcpServer([meter])) as port:
                for used in (name for name, other in shipped.items() if kind in other.kinds):
                    tally["right profile" if used == real else "wrong profile", outcome(port.port, kind, used)] += 1
    for (choice, result), count in sorted(tally.items()):
        print(f"{choice}: {count} {result}")


def outcome(port, kind, profile):
    meter = {"id": "m", "kind": kind, "protocol": "modbus-tcp", "port": port, "address": 1, "profile": profile}
    data = {"gateway": {"id": "gw", "clock": "trusted"}, "meter": [meter | {"interval_s": 60}]}
    failures = [line for line in live_checks(parse_config(data, Path("config.toml"))) if not line.ok]
    if len(failures) == 1 and "profile" in failures[0].remedy:
        return "fail with one line about the profile"
    return "fail with other advice" if failures else "pass"


def doubts(title, kind, interval_s, rows):
    meter, site = MeterConfig("m", kind, interval_s), Site()
    monitor, record, tally = Monitor(meter, site), Record(), Counter()
    for count, (time_s, readings) in enumerate(rows, 1):
        monitor.add(Sample(time_s, readings))
        view = {"stale": False, "readings": readings, "serial": None, "errors": (), "invalid": {}}
        view |= {"reads": {"ok": count}, **monitor.view()}
        found = inspect(meter, site, view, record, watched=tally["looks"] > 6)
        if not view["flags"]:
            tally["looks"] += 1
            tally["doubted"] += bool(found["confirming"] or found["misread"])
            tally.update(
                {fault["code"] for fault in found["confirming"]} | ({"misread"} if found["misread"] else set())
            )
    looks, doubted = tally.pop("looks"), tally.pop("doubted")
    print(f"{title}: {doubted / looks:.2%} of {looks} readings without a flag are doubted {dict(tally)}")


def main():
    profiles()
    for kind in ("heat", "cooling", "electricity"):
        for season, from_s in (("January", JANUARY_S), ("July", JANUARY_S + 182 * 86400)):
            plant = Substation(kind)
            rows = ((at, plant.readings(at)) for at in range(int(from_s), int(from_s) + 2 * 86400, 10))
            doubts(f"simulated {kind}, {season}", kind, 10, rows)
    for path in sorted(RECORDINGS.glob("*.csv")):
        recording = read_recording(path)
        rows = (
            (at, {name: column[row] for name, column in recording.columns.items() if isfinite(column[row])})
            for row, at in enumerate(recording.times_s)
        )
        doubts(path.name, path.name.partition("-")[0], 3600, rows)


if __name__ == "__main__":
    main()
