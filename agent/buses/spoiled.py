"""What else is lost when one of a heat meter's sensors is broken."""

from collections.abc import Collection, Mapping

from agent.checks.meter_error import WORKED_OUT

_SOURCES = {"delta_t_k": ("supply_c", "return_c"), "power_kw": ("supply_c", "return_c", "flow_m3h")}


def worked_out_reason(cause: str) -> str:
    return f"{WORKED_OUT} {cause}, which is invalid"


def worked_out_from(broken: Collection[str], readings: Mapping[str, float]) -> dict[str, str]:
    """The readings that the meter works out from a broken one, each with the reason."""
    spoiled = {}
    for channel, sources in _SOURCES.items():
        causes = [source for source in sources if source in broken]
        if causes and channel in readings:
            spoiled[channel] = worked_out_reason(causes[0])
    if "flow_m3h" not in broken and readings.get("flow_m3h") == readings.get("power_kw") == 0:
        spoiled.pop("power_kw", None)  # without flow there is no power, whatever the temperatures
    return spoiled
