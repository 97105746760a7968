import doctest

import numpy as np
import pytest

from agent import water
from agent.config import MeterConfig, Site
from agent.recordings.recording import Recording
from agent.recordings.replay import Replay
from agent.simulator import substation
from agent.simulator.faults import KINDS, faults_of
from agent.simulator.playback import Playback
from agent.simulator.substation import JANUARY_S, Substation

HOUR, DAY = 3600, 86400


def table(plant, seconds, interval_s, start_s=JANUARY_S):
    rows = [sample.readings for sample in plant.samples(start_s, start_s + seconds, interval_s)]
    return {channel: np.array([row[channel] for row in rows]) for channel in rows[0]}


def test_the_example():
    assert doctest.testmod(substation) == (0, 5)


def test_a_seed_gives_one_building():
    first, again, other = (table(Substation(seed=seed), HOUR, 60)["power_kw"].tolist() for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("kind", KINDS)
def test_it_shows_the_channels_that_it_names(kind):
    plant = Substation(kind)
    assert set(plant.readings(JANUARY_S)) == set(plant.channels)


@pytest.mark.parametrize(("kind", "sign"), [("heat", 1), ("cooling", -1)])
def test_power_counters_and_temperatures_agree(kind, sign):
    data = table(Substation(kind), 12 * HOUR, 20)
    computed = [
        sign * water.power_kw(*row) for row in zip(data["flow_m3h"], data["supply_c"], data["return_c"], strict=True)
    ]
    assert data["power_kw"] == pytest.approx(computed, abs=0.15)
    assert np.ptp(data["energy_kwh"]) == pytest.approx(12 * data["power_kw"].mean(), abs=1.5)
    assert np.ptp(data["volume_m3"]) == pytest.approx(12 * data["flow_m3h"].mean(), rel=0.005)


def test_hourly_steps_count_the_same_energy_as_short_ones():
    hourly, fine = (np.ptp(table(Substation(), 2 * DAY + 1, step_s)["energy_kwh"]) for step_s in (HOUR, 30))
    assert hourly == pytest.approx(fine, rel=0.02)


def test_heat_follows_the_weather_and_the_week():
    winter = table(Substation(outdoor=True), 21 * DAY, HOUR)
    summer = table(Substation(outdoor=True), 3 * DAY, HOUR, JANUARY_S + 190 * DAY)
    days = {name: values.reshape(-1, 24).mean(axis=1) for name, values in winter.items()}
    assert np.corrcoef(days["outdoor_c"], days["power_kw"])[0, 1] < -0.8
    assert np.corrcoef(days["outdoor_c"], days["supply_c"])[0, 1] < -0.9
    assert summer["power_kw"].mean() < winter["power_kw"].mean() / 3
    noons = table(Substation("electricity"), 7 * DAY, HOUR)["power_kw"][12::24]
    assert noons[:5].min() > noons[5:].max()


def test_a_summer_morning_has_hot_water_draws_that_cool_the_return():
    data = table(Substation(), 2 * HOUR, 4, JANUARY_S + 190 * DAY + 6 * HOUR)
    drawing = data["power_kw"] > data["power_kw"].min() + 10
    assert 0.02 < drawing.mean() < 0.4
    assert data["return_c"][drawing].mean() < data["return_c"][~drawing].mean() - 3


def test_values_hold_between_refreshes_and_have_the_meters_steps():
    data = table(Substation(refresh_s=32, decimals={"supply_c": 0}), 640, 1)
    assert set((np.flatnonzero(np.diff(data["flow_m3h"])) + 1) % 32) == {0}
    assert not (data["supply_c"] % 1).any()


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        (None, None), ("noise", "noise"), ("hunting", "hunting"), ("leak", "leak"), ("stuck", "stuck"),
        ("coarse", "coarse"), ("swapped", "inverted"), ("reset", "counter"), ("over-limit", "limit"),
        ("silence", "no_response"),
    ],
)  # fmt: skip
def test_a_fault_earns_its_flag_and_the_repair_clears_it(fault, code):
    heat = Substation()

    def day():
        for from_h, to_h, on in ((0, 2, False), (2, 7, True), (7, 10, False)):
            if fault:
                heat.switch(fault, on)
            yield from heat.samples(JANUARY_S + from_h * HOUR, JANUARY_S + to_h * HOUR, 20)

    bodies = Replay(MeterConfig("heat", "heat", 20), Site()).run(day())
    changes = {(body["code"], body["state"]) for body in bodies if body["type"] == "flag"}
    assert changes == ({(code, "raised"), (code, "cleared")} if code else set())


def test_the_slow_faults_against_a_healthy_twin():
    def means(fault):
        heat = Substation()
        if fault:
            heat.switch(fault)
        return {name: values[-24:].mean() for name, values in table(heat, 10 * DAY, HOUR).items()}

    healthy, drift, offset, warm = map(means, (None, "drift", "offset", "warm-return"))
    assert drift["flow_m3h"] / healthy["flow_m3h"] == pytest.approx(1.095, abs=0.003)
    assert offset["return_c"] - healthy["return_c"] == pytest.approx(5, abs=0.01)
    assert warm["return_c"] > healthy["return_c"] + 5
    assert warm["power_kw"] == pytest.approx(healthy["power_kw"], rel=0.01)


@pytest.mark.parametrize(("kind", "fault"), [(kind, fault) for kind in KINDS for fault in faults_of(kind)])
def test_every_fault_changes_what_the_meter_shows(kind, fault):
    faulty, healthy = Substation(kind), Substation(kind)
    faulty.switch(fault)
    assert faulty.readings(JANUARY_S) != healthy.readings(JANUARY_S) or (
        faulty.readings(JANUARY_S + DAY + 100) != healthy.readings(JANUARY_S + DAY + 100)
    )


def test_a_fault_that_the_kind_cannot_have_is_refused():
    with pytest.raises(ValueError, match="electricity meter are noise"):
        Substation("electricity").switch("leak")


def test_playback_starts_at_the_first_readout_and_holds_the_last_row():
    recording = Recording([0, 3600, 7200], {"power_kw": [1, float("nan"), 3], "return_c": [4, 5, 6]})
    playback = Playback(recording, 3600, iter([50, 50.9, 51, 99]).__next__)
    assert [list(playback().values()) for _ in range(4)] == [[1, 4], [1, 4], [5], [3, 6]]


@pytest.mark.parametrize("days", [0, 180])
def test_over_limit_passes_the_default_limit_within_half_a_minute(days):
    heat, start_s = Substation("heat"), JANUARY_S + days * 86400
    heat.readings(start_s)
    heat.switch("over-limit")
    assert heat.readings(start_s + 30)["supply_c"] > 140
