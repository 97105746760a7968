import json

from tests.support.gateway_messages import aggregate, deliver

JANUARY = ["--period", "2026-01-01..2026-02-01"]


def test_a_tag_is_added_changed_listed_and_removed(engine, central):
    deliver(engine, aggregate(1))
    assert "tag 1: gw/heat" in central("tag", "--meter", "heat", *JANUARY).out
    central("tag", "--meter", "heat", *JANUARY, "--kind", "explained", "--note", "renovation")
    assert json.loads(central("tag", "--list", "--json").out) == {
        **{"id": 1, "gateway": "gw", "meter": "heat", "kind": "explained", "note": "renovation"},
        **{"from": "2026-01-01T00:00:00Z", "to": "2026-02-01T00:00:00Z"},
    }
    central("tag", "--remove", 1)
    assert central("tag", "--list").out == "no tags\n"
    assert "no tag 1" in central("tag", "--remove", 1, status=2).err


def test_a_tag_needs_one_meter_and_a_period(engine, central):
    deliver(engine, aggregate(1, "a"), aggregate(1, "b"))
    assert "give --gateway" in central("tag", "--meter", "heat", *JANUARY, status=2).err
    assert "no meter 'cold'" in central("tag", "--meter", "cold", *JANUARY, status=2).err
    assert "is empty" in central("tag", "--meter", "heat", "--period", "2026-01-01..2026-01-01", status=2).err
    assert "b/heat" in central("tag", "--meter", "heat", "--gateway", "b", *JANUARY).out
