import math
import random
import statistics

from agent.status.traces import MAX_CHANNELS, Traces, cell


def filled(rate_hz, seconds, reading):
    traces = Traces(1 / rate_hz)
    for count in range(int(rate_hz * seconds)):
        traces.add(count / rate_hz, reading(count))
    return traces


def test_up_to_one_sample_a_second_nothing_is_thinned_or_reordered():
    values = [random.Random(count).randrange(400) / 4 for count in range(1000)]
    table = filled(1, 1000, lambda count: {"supply_c": values[count]}).around(650)
    assert list(table.times_s) == list(range(50, 951))
    assert list(table.columns["supply_c"]) == values[50:951]


def test_thinning_keeps_single_spikes_and_noise():
    chance, spikes = random.Random(1), {14003: 99.0, 14004: -5.0}
    traces = filled(20, 900, lambda count: {"return_c": spikes.get(count, chance.gauss(40, 1))})
    for table in (traces.around(600), traces.last_hour(900)):
        column = table.columns["return_c"]
        assert (min(column), max(column)) == (-5, 99)
        assert column.index(99) < column.index(-5)
        assert statistics.stdev(column[:20]) >= 1


def test_size_grows_with_neither_rate_nor_time():
    for rate_hz in (1, 10):
        traces = filled(rate_hz, 9000, lambda count: {"power_kw": count % 7})
        assert 240 <= len(traces.last_hour(9000).times_s) <= 244
        assert not traces.last_hour(5000).times_s[0] < 5000
        assert len(traces.around(8700).times_s) == 900
        assert not traces.around(7000).times_s


def test_a_counter_keeps_its_last_digit_and_a_missing_value_stays_missing():
    readings = [{"energy_kwh": 123456789.125}, {"flow_m3h": 0.881}, {"flow_m3h": 1e300}]
    columns = filled(0.1, 30, readings.__getitem__).around(0).columns
    assert [[cell(column, value) for value in column] for column in columns.values()] == [
        ["123456789.125", "", ""],
        ["", "0.881", ""],
    ]
    assert math.isnan(columns["flow_m3h"][0])


def test_a_slow_meter_keeps_ten_readings_before_a_flag():
    assert len(filled(1 / 900, 90000, lambda count: {"power_kw": 1}).around(89100).times_s) == 11


def test_channels_are_bounded():
    assert len(filled(1, 100, lambda count: {f"own_{count}": 1}).around(0).columns) == MAX_CHANNELS
