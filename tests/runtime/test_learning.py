import csv

import pytest

from agent.cli import main
from agent.messages import iso_time
from agent.simulator.substation import Substation
from tests.support.bodies import START_S
from tests.support.processes import wait_for

DAY_S = 86400
CONFIG = (
    '[gateway]\nid = "gw"\n[[meter]]\nid = "heat"\nkind = "heat"\nprotocol = "mbus"\nport = "unused"\naddress = 1\n'
)


def learning(bench):
    return bench.ask("status")["meters"]["heat"]["learning"]["state"]


def seed(folder, days):
    samples = list(Substation(outdoor=True).samples(START_S - days * DAY_S, START_S, 3600))
    with open(folder / "history.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, ["time", *samples[0].readings])
        writer.writeheader()
        writer.writerows({"time": iso_time(sample.time_s), **sample.readings} for sample in samples)
    (folder / "gateway.toml").write_text(CONFIG)
    return main(["seed", str(folder / "history.csv"), "--config", str(folder / "gateway.toml")])


def test_a_child_process_learns_from_the_store_and_the_model_survives_a_restart(bench):
    substation = Substation(outdoor=True)
    bench.start(window_s=3600, interval_s=3600)
    days = bench.ask("status")["meters"]["heat"]["learning"]["days_needed"] + 3
    for _ in range(days * 24):
        bench.readings = substation.readings(bench.now())
        bench.run(3600, step_s=3600)
    wait_for(lambda: learning(bench) == "ready")
    bench.run(3600, step_s=3600)
    model = bench.agent.meters["heat"].monitor.baseline.model
    bench.agent.learning.stop()
    bench.cut_power()
    assert learning(bench.start(window_s=3600, interval_s=3600)) == "ready"
    assert bench.agent.meters["heat"].monitor.baseline.model.keys() == model.keys()


def test_a_seeded_meter_is_covered_from_its_first_hour(bench):
    assert seed(bench.folder, days=60) == 0
    bench.readings = Substation(outdoor=True).readings(START_S)
    bench.start(window_s=3600, interval_s=60).run(3660, step_s=60)
    assert learning(bench) == "ready"
    assert bench.messages("aggregate")[0]["gauges"]["return_c"]["expected"] == pytest.approx(
        bench.readings["return_c"], abs=5
    )
    assert bench.agent.outbox.store.query("SELECT count(*) FROM hours") == [(60 * 24 + 1,)]
    assert not list(bench.folder.glob("state/seed*"))


def test_too_short_a_recording_seeds_nothing(bench, capsys):
    assert seed(bench.folder, days=2) == 2
    assert "no baseline can be learned" in capsys.readouterr().err
