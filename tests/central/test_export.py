import csv
import json

import numpy as np
from numpy.testing import assert_allclose

from agent.central.imported import write_hours, write_weather
from agent.messages import iso_time
from tests.support.gateway_messages import START_S, aggregate, deliver, flag, topic_of


def rows(printed):
    return list(csv.DictReader(printed.out.splitlines()))


def test_json_is_each_payload_as_received_in_order(engine, central):
    sent = [aggregate(1, "B"), aggregate(9, "a"), flag(10, gateway="a"), aggregate(1, "a", "bb"), aggregate(1, "a-1")]
    texts = [json.dumps(message, separators=(" ,", ":  "), ensure_ascii=False) for message in sent]
    deliver(engine, *reversed([(topic_of(one), text.encode()) for one, text in zip(sent, texts, strict=True)]))
    deliver(engine, (topic_of(aggregate(1, "z")), json.dumps(aggregate(1, "z"), indent=2).encode()))
    *lines, indented = central("export", "--json").out.splitlines()
    assert lines == texts
    assert json.loads(indented) == aggregate(1, "z")


def test_csv_has_a_row_a_window_and_takes_filters(engine, central):
    deliver(engine, *(aggregate(seq, name, serial="=1+1") for seq in (3, 2, 1) for name in "ab"))
    deliver(engine, aggregate(4, "a", meter="cold"))
    assert len(rows(central("export"))) == 7
    assert len(rows(central("export", "--meter", "cold"))) == 1
    chosen = ["--gateway", "b", "--period", "2026-01-05T02:00..2026-01-05T04:00+01:00"]
    [row] = rows(central("export", *chosen))
    assert (row["start"], row["return_c"], row["outdoor_c"]) == ("2026-01-05T02:00:00Z", "41.2", "")
    assert row["serial"] == "'=1+1"
    assert json.loads(central("export", "--json", *chosen).out)["seq"] == 2


def test_the_other_tables(engine, central):
    deliver(engine, flag(1), aggregate(4), aggregate(4, samples=1), ("substations/gw/status", b"?"))

    def listed(table, column):
        return [json.loads(line)[column] for line in central("export", "--json", "--table", table).out.splitlines()]

    assert listed("episodes", "raised") == ["2026-01-05T01:00:00Z"]
    assert listed("holes", "to_seq") == [3]
    assert listed("conflicts", "variant") == [0, 1]
    assert listed("rejects", "payload") == ["?"]
    assert listed("gateways", "last_seen") == ["1970-01-01T00:16:40Z"]
    assert "does not apply" in central("export", "--table", "holes", "--meter", "heat", status=2).err
    assert "not a period" in central("export", "--period", "2026", status=2).err


def test_missing_hours_are_imputed_and_marked(engine, central):
    hours = np.setdiff1d(np.arange(60 * 24), [1000, 1001])
    write_weather(engine, "gw", START_S + np.arange(60 * 24) * 3600, 10 * np.sin(np.arange(60 * 24) / 50))
    write_hours(engine, "gw", "heat", "heat", START_S + hours * 3600, {"power_kw": 50 - 20 * np.sin(hours / 50)})
    period = f"{iso_time(START_S + 999 * 3600)}..{iso_time(START_S + 1003 * 3600)}"
    printed = [
        json.loads(line) for line in central("export", "--json", "--impute", "--period", period).out.splitlines()
    ]
    assert [hour["imputed"] for hour in printed] == [False, True, True, False]
    assert_allclose([hour["power_kw"] for hour in printed], 50 - 20 * np.sin(np.arange(999, 1003) / 50), atol=0.5)
    assert rows(central("export", "--impute", "--period", period))[1]["flow_m3h"] == ""
