"""Where a counter's register may end."""

from math import ceil, log10

_BINARY_SIZES = (2**32, 2**31, 2**24, 2**16)
_KWH_A_MJ = 1 / 3.6
_LEAST_SIZE = 500.0
_FINEST = 1e-5


def register_size(before: float, after: float) -> float | None:
    """The nearest end above `before` of a decimal register, or of a binary one that can hold both readings."""
    if before < 1 or not 0 <= after < before / 2:  # no register is so small
        return None
    resolution = min(_resolution(before), _resolution(after))
    sizes = [_power_above(before)]
    if resolution < _FINEST:  # no round number of kWh, so perhaps one of MJ or GJ
        sizes.append(_KWH_A_MJ * _power_above(before / _KWH_A_MJ))
    for size in _BINARY_SIZES:
        scale = _power_above(before / size)
        if scale > resolution / 11:  # both readings may end in a zero by chance
            sizes.append(size * scale)
    return min((size for size in sizes if size > _LEAST_SIZE), default=None)


def _power_above(value: float) -> float:
    return float(10.0 ** ceil(log10(value) + 1e-12))


def _resolution(value: float) -> float:
    steps = (1.0, 0.1, 0.01, 0.001, 0.0001, _FINEST)
    return next((step for step in steps if abs(value / step - round(value / step)) < 1e-4), 0.0)
