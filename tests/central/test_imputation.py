import numpy as np
import pytest

from agent.central.imported import write_hours, write_weather
from agent.central.imputation import imputed_hours, reconcile
from agent.errors import InputError
from tests.support.gateway_messages import START_S

NAN = np.nan


def reconciled(measured, estimated, readings, breaks=()):
    arrays = (np.array(values, dtype=float) for values in (measured, estimated, readings))
    return [part.tolist() for part in reconcile(*arrays, np.isin(range(len(measured)), breaks))]


def test_the_counters_growth_is_shared_as_the_model_says():
    assert reconciled([5, NAN, NAN, 4], [5, 1, 3, 4], [100, NAN, NAN, 112]) == [[5, 2, 6, 4], [100, 102, 108, 112]]


def test_without_a_model_it_is_shared_evenly_and_never_below_zero():
    assert reconciled([5, NAN, NAN], [5, NAN, NAN], [100, NAN, 106]) == [[5, 3, 3], [100, 103, 106]]
    assert reconciled([5, NAN, 9], [5, 7, 9], [100, NAN, 108]) == [[5, 0, 9], [100, 100, 108]]


@pytest.mark.parametrize(("after", "breaks"), [(3, ()), (110, (2,)), (1e6, ())], ids=["fell", "exchanged", "jumped"])
def test_nothing_is_carried_across_a_break(after, breaks):
    hourly, counter = reconciled([5, NAN, 4], [5, 7, 4], [100, NAN, after], breaks)
    assert hourly == [5, 7, 4]
    assert np.isnan(counter[1])


def test_a_gap_is_filled_marked_and_adds_up(engine):
    starts_s = START_S + 3600 * np.arange(400)
    outdoor_c = 8 * np.sin(np.arange(400) / 5)
    gap = (starts_s >= starts_s[300]) & (starts_s < starts_s[330])
    power_kw = (100 - 5 * outdoor_c) * np.where(gap, 1.2, 1)
    columns = {"power_kw": power_kw, "supply_c": 80 - outdoor_c, "energy_kwh_last": power_kw.cumsum()}
    write_weather(engine, "gw", starts_s, outdoor_c)
    write_hours(engine, "gw", "heat", "heat", starts_s[~gap], {name: all_[~gap] for name, all_ in columns.items()})
    hours = imputed_hours(engine, "gw", "heat", None, None)
    assert hours["imputed"].tolist() == gap.tolist()
    assert hours["power_kw"].to_numpy() == pytest.approx(power_kw, rel=1e-3)
    assert hours["supply_c"].to_numpy() == pytest.approx(80 - outdoor_c, abs=0.1)
    assert np.diff(hours["energy_kwh"]) == pytest.approx(hours["power_kw"][1:].to_numpy())
    assert hours["flow_m3h"].isna().all()
    # The reading that closes the gap lies after this period.
    part = imputed_hours(engine, "gw", "heat", None, (int(starts_s[290]), int(starts_s[310])))
    assert part.equals(hours[290:310])
    with pytest.raises(InputError, match="no meter"):
        imputed_hours(engine, "gw", "other", None, None)
