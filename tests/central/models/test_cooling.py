import numpy as np
import pytest

from agent.central.models import MODELS
from agent.central.models.model import CannotJudge
from agent.central.ranking import Entry, combined_score
from agent.central.scope import DAY_S, Period, Scope
from agent.simulator.fleet_cases import Case, CoolingFleet
from agent.water import heat_kwh_m3
from tests.support.fleet import PERIOD, SCOPE, STARTS_S, findings, history, judge
from tests.support.gateway_messages import START_S

DAILY = 1 + 0.2 * np.sin(STARTS_S / 13751) + 0.1 * np.sin(STARTS_S / 1e5)


def plant(name, power_kw, return_c, supply_c=85.0, kind="heat", scope=SCOPE, without=()):
    supply_c, return_c = supply_c + 0 * DAILY, return_c + 0 * DAILY
    flow_m3h = power_kw * DAILY / np.abs(np.vectorize(heat_kwh_m3)(supply_c, return_c))
    channels = {"power_kw": power_kw * DAILY, "flow_m3h": flow_m3h, "supply_c": supply_c, "return_c": return_c}
    kept = {channel: values for channel, values in channels.items() if channel not in without}
    return history(name, kind, scope, outdoor_c=5 * np.sin(STARTS_S / 2e5), **kept)


def sound(count=6, **changes):
    return [plant(f"sound-{number}", 100, 40, **changes) for number in range(count)]


@pytest.mark.parametrize("without", [(), ("supply_c", "return_c"), ("flow_m3h",), ("power_kw",)])
def test_overflow_is_the_volume_less_what_the_energy_needs_at_the_better_substations_cooling(without):
    whole = plant("poor", 500, 59)
    verdicts = judge("cooling", [plant("poor", 500, 59, without=without), *sound(without=without)])
    assert findings(verdicts) == [0]
    figures = verdicts[0].figures
    assert (figures["cooling_k"], figures["target_k"]) == pytest.approx((26, 45), rel=0.015)
    assert figures["overflow_m3"] == pytest.approx(whole["flow_m3h"][whole.in_period].sum() * (1 - 26 / 45), rel=0.02)


def test_a_large_mild_case_goes_before_a_small_severe_one():
    large, small, *_ = judge("cooling", [plant("large", 1500, 46), plant("small", 15, 65), *sound()])
    assert large.score > small.score > 1


@pytest.mark.parametrize("given_k", [None, 45])
def test_a_low_supply_temperature_is_not_the_customers_fault(given_k):
    scope = SCOPE._replace(cooling_target_k=given_k)
    fleet = [plant("far", 900, 40, 65, scope=scope), plant("far and poor", 900, 52, 65, scope=scope)]
    verdicts = judge("cooling", [*fleet, *sound(scope=scope)])
    assert findings(verdicts) == [1]
    assert verdicts[0].figures["target_k"] == pytest.approx(given_k or 25, abs=0.3)


def test_district_cooling_has_its_own_target_and_counts_downwards():
    scope = SCOPE._replace(cooling_target_k=45)
    chilled = [plant(f"c{n}", 300, return_c, 6, "cooling", scope) for n, return_c in enumerate([10, *[15] * 5])]
    chilled[0]["power_kw"][:] *= -1
    verdicts = judge("cooling", [*chilled, *sound(scope=scope)])
    assert findings(verdicts) == [0]
    assert (verdicts[0].figures["cooling_k"], verdicts[0].figures["target_k"]) == pytest.approx((4, 9), abs=0.1)
    assert "three-way" in verdicts[0].check


@pytest.mark.parametrize("day", [-30, 0, 16])
def test_a_repair_is_an_improvement_and_a_new_fault_has_its_date(day):
    later = START_S + day * DAY_S <= STARTS_S
    fleet = [plant("repaired", 900, np.where(later, 41, 60)), plant("new", 900, np.where(later, 60, 41))]
    repaired, new, *others = judge("cooling", [*fleet, *sound()])
    date = {-30: "6 Dec 2025", 0: "5 Jan 2026", 16: "21 Jan 2026"}[day]
    assert (repaired.score, repaired.reasons) == (0, ())
    assert date in repaired.improvement
    assert f"since about {date}" in new.reasons[0]
    assert not any(verdict.improvement for verdict in (new, *others))


def test_half_a_repair_and_a_fault_that_comes_and_goes_stay_findings():
    weekdays = (STARTS_S // DAY_S + 4) % 7 < 4  # the period ends with three good days
    fleet = [plant("half", 900, np.where(PERIOD, 60, 70)), plant("weekdays", 900, np.where(weekdays, 60, 40))]
    verdicts = judge("cooling", [*fleet, *sound()])
    assert findings(verdicts) == [0, 1]
    assert [bool(verdict.improvement) for verdict in verdicts[:2]] == [True, False]


@pytest.mark.parametrize(("days_on", "patterns"), [(28, ["always", "night", "cold"]), (210, ["always", "summer"])])
def test_the_pattern_says_what_to_check(days_on, patterns):
    to_s = START_S + days_on * DAY_S
    scope = Scope(Period(to_s - 393 * DAY_S, to_s - 28 * DAY_S), Period(to_s - 28 * DAY_S, to_s))
    cases = {number: Case(pattern, 22, size_kw=800) for number, pattern in enumerate(patterns)}
    fleet = CoolingFleet(scope.reference.from_s, to_s, to_s, {}, cases, seed=7)
    histories = [
        history(meter.name, "heat", scope, fleet.starts_s, outdoor_c=fleet.outdoor_c, **meter.channels)
        for meter in fleet.meters(10)
    ]
    verdicts = judge("cooling", histories)[: len(patterns)]
    assert [verdict.figures["pattern"] for verdict in verdicts] == patterns
    assert len({verdict.check for verdict in verdicts}) == len(patterns)
    if "night" in patterns:
        assert "Cooling round the clock" in [one.title for one in MODELS["cooling"].pictures(histories[1], verdicts[1])]


def test_wrong_units_are_no_overflow_and_a_counters_jump_is_left_out():
    wrong, jumped = plant("in MWh", 900, 40), plant("jumped", 900, 40)
    wrong["power_kw"][:] /= 1000
    with pytest.raises(CannotJudge, match="check the meter and the units"):
        MODELS["cooling"].study(wrong)
    jumped["flow_m3h"][-30] = 1e5
    assert findings(judge("cooling", [jumped, *sound()])) == []


def test_a_slight_shortfall_counts_less_than_its_overflow_but_is_not_passed_over():
    fleet = [plant("slight", 2000, 42.7), plant("house", 15, 55), plant("mild", 1500, 44), plant("bad", 200, 60)]
    entries = [Entry(None, 0, {"cooling": verdict}, ()) for verdict in judge("cooling", [*fleet, *sound(12)])[:4]]
    slight, house, mild, bad = (combined_score(entry.verdicts) for entry in entries)
    assert entries[2].cooling["overflow_m3"] > entries[3].cooling["overflow_m3"] / 2
    assert bad > mild > slight > house
    assert [entry.state for entry in entries] == ["normal", "finding", "finding", "finding"]
    assert entries[0].reasons[0].startswith("Cooling (ΔT) a little under its target: 42.")


def test_a_monthly_meter_has_no_step_where_only_its_peers_cooling_has_one():
    cold_spell = STARTS_S >= START_S + 10 * DAY_S  # the supply rises, and with it everybody's cooling
    supply_c = np.where(cold_spell, 100, 85)
    monthly = plant("monthly", 500, 60, supply_c, without=("supply_c", "return_c"))
    monthly.step_s = 21 * DAY_S
    for channel in ("power_kw", "flow_m3h"):
        for hours in (monthly.in_reference, monthly.in_period):
            monthly[channel][hours] = monthly[channel][hours].mean()
    verdict, *_ = judge("cooling", [monthly, *sound(supply_c=supply_c)])
    assert verdict.reasons[0].startswith("Poor cooling (ΔT) throughout")
    assert not verdict.improvement
