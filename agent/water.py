"""Temperature-dependent properties of liquid water, good to about 0.3 % from 0 to 150 °C."""

_STEP_K = 10.0
# Steam-table values for saturated liquid at 0, 10, ... 150 °C; network pressure changes them by under 0.1 %.
_DENSITY_KG_M3 = (
    999.8, 999.7, 998.2, 995.6, 992.2, 988.0, 983.2, 977.7, 971.8, 965.3, 958.3, 950.9, 943.1, 934.8, 926.1, 917.0,
)  # fmt: skip
_HEAT_CAPACITY_KJ_KG_K = (
    4.220, 4.196, 4.184, 4.180, 4.180, 4.182, 4.185, 4.190, 4.197, 4.205, 4.216, 4.228, 4.244, 4.262, 4.283, 4.307,
)  # fmt: skip


def density_kg_m3(temperature_c: float) -> float:
    return _interpolate(_DENSITY_KG_M3, temperature_c)


def heat_capacity_kj_kg_k(temperature_c: float) -> float:
    return _interpolate(_HEAT_CAPACITY_KJ_KG_K, temperature_c)


def heat_kwh_m3(supply_c: float, return_c: float) -> float:
    """The heat that a cubic metre, measured in the return pipe, gives off; negative where it is warmed."""
    return density_kg_m3(return_c) * heat_capacity_kj_kg_k((supply_c + return_c) / 2) * (supply_c - return_c) / 3600


def power_kw(flow_m3h: float, supply_c: float, return_c: float) -> float:
    return flow_m3h * heat_kwh_m3(supply_c, return_c)


def _interpolate(table: tuple[float, ...], temperature_c: float) -> float:
    position = min(max(temperature_c / _STEP_K, 0.0), len(table) - 1.0)
    index = min(int(position), len(table) - 2)
    return table[index] + (table[index + 1] - table[index]) * (position - index)


# For energy and volume that were counted at unknown temperatures; within 1 % over those that networks use.
HEAT_KWH_M3_K = heat_kwh_m3(80, 40) / 40
CHILLED_KWH_M3_K = heat_kwh_m3(6, 14) / -8
