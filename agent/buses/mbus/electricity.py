"""The phases of an electricity meter, and its energy and power where it sends no plain total."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from agent.buses.mbus.makers import quirks_of
from agent.buses.mbus.records import NO_DATA, Record
from agent.buses.mbus.telegram import Telegram
from agent.buses.mbus.units import BACKWARD, FORWARD

_PHASES = ("L1", "L2", "L3")
_OF_ONE_PHASE = tuple((phase,) for phase in _PHASES)
_ALL_PHASES = "all phases"
# After VIFE FF; some makers add a 00 for "no error".
_NUMBERED = {
    f"maker's 0{number}{end}": phase for number, phase in enumerate((_ALL_PHASES, *_PHASES)) for end in ("", " 00")
}
_DIRECTIONS = {"energy_kwh": ((), (FORWARD,)), "export_energy_kwh": ((BACKWARD,),), "power_kw": ((),)}
_USUAL_TARIFFS = 2  # one of these that has no value is broken rather than unused
_READ_APART = 1e-5  # of a counter: how much a total may differ from its parts, which are not read at one instant


class Sum(NamedTuple):
    """The records that add up to a channel."""

    records: list[Record]
    doubt: str = ""
    usable: bool = True  # False: too doubtful to be reported
    tariffs: Sequence[Record] = ()  # those in use, with any that is left out for looking like a total


def with_phases(telegrams: Sequence[Telegram]) -> list[list[Record]]:
    """Each telegram's records, with the phases named as the standard names them, however the maker numbers them."""
    quirks = quirks_of(telegrams[0].header)
    numbered = {_NUMBERED.get(word) for one in telegrams for record in one.records for word in record.qualifiers}
    # Phases count from 01, so a 02 or 03 without it means something else.
    is_pattern = quirks.numbers_phases or "L1" in numbered or not numbered & set(_PHASES)

    def renamed(record: Record) -> Record:
        if record.qualifiers:
            qualifiers = tuple(_NUMBERED.get(word, word) for word in record.qualifiers)
            return record._replace(qualifiers=qualifiers) if is_pattern else record
        if record.quantity in ("voltage", "current"):
            if record.storage in quirks.phase_storages:
                return record._replace(storage=0, qualifiers=(_PHASES[quirks.phase_storages.index(record.storage)],))
            if record.subunit in quirks.phase_subunits:
                return record._replace(subunit=0, qualifiers=(_PHASES[quirks.phase_subunits.index(record.subunit)],))
        return record

    return [[renamed(record) for record in telegram.records] for telegram in telegrams]


def sums(records: Sequence[Record], known_subunit: int | None) -> dict[str, Sum]:
    """Of current `records` only. That leaves out trip counters, which makers keep under a storage number."""
    subunits = sorted({record.subunit for record in records if record.quantity == "energy"})
    subunit = subunits[0] if subunits else 0
    found = {}
    for channel, directions in _DIRECTIONS.items():
        is_power = channel == "power_kw"
        quantity = "power" if is_power else "energy"
        # Other subunits hold reactive values or pulse inputs, under the same codes.
        for place in (0, subunit) if subunit else (0,):
            own = [one for one in records if one.quantity == quantity and one.subunit == place]
            if total := next(filter(None, (_total(own, direction, is_power) for direction in directions)), None):
                if place not in (0, known_subunit):
                    doubt = f"the meter sends it only under subunit {place}, which may be another quantity"
                    total = total._replace(doubt=doubt, usable=place == 1 or len(subunits) == 1)
                found[channel] = total
                break
    return found


def phase_values(records: Sequence[Record]) -> dict[str, Sum]:
    """Voltages and currents that stand under a tariff or subunit, where all of them stand under the same."""
    found: dict[str, Sum] = {}
    for quantity, unit in (("voltage", "v"), ("current", "a")):
        own = [one for one in records if one.quantity == quantity and one.qualifiers in _OF_ONE_PHASE]
        if len({(one.tariff, one.subunit) for one in own}) == 1:
            found |= {f"{quantity}_{one.qualifiers[0].lower()}_{unit}": Sum([one]) for one in reversed(own)}
    return found


def _total(records: list[Record], direction: tuple[str, ...], is_power: bool) -> Sum | None:
    whole = (direction, (*direction, _ALL_PHASES))
    if total := _of_tariffs((one for one in records if one.qualifiers in whole), is_power):
        return total
    phases = [
        _of_tariffs((one for one in records if one.qualifiers == (*direction, phase)), is_power) for phase in _PHASES
    ]
    present = [phase for phase in phases if phase]
    if not phases[0] or len(present) != _phase_count(records):
        return None
    return Sum([record for phase in present for record in phase.records], present[0].doubt)


def _phase_count(records: list[Record]) -> int:
    return 3 if any(word in _PHASES[1:] for record in records for word in record.qualifiers) else 1


def _of_tariffs(records: Iterable[Record], is_power: bool) -> Sum | None:
    by_tariff: dict[int, Record] = {}
    for record in records:
        by_tariff.setdefault(record.tariff, record)  # a later telegram may repeat it in another coding
    if 0 in by_tariff:
        return Sum([by_tariff[0]])
    if not by_tariff:
        return None
    numbers = sorted(by_tariff)
    unused: list[str] = []
    while len(numbers) > _USUAL_TARIFFS and _is_unused(by_tariff[numbers[-1]]):
        unused.insert(0, str(numbers.pop()))
    # Makers put totals and trip counters under tariff numbers too, after a gap or after the real tariffs.
    run = [by_tariff[number] for place, number in enumerate(numbers) if number == numbers[0] + place]
    if is_power:  # it flows in one tariff at a time
        return Sum(run) if sum(bool(record.value) for record in run) <= 1 else None
    parts = _without_totals(run)
    others = [str(number) for number in numbers if by_tariff[number] not in parts]
    left_out = {"seems to repeat the others": others, "has no value": unused}
    doubts = (f"tariff {', '.join(names)} {why}, and is not added" for why, names in left_out.items() if names)
    return Sum(parts, "; ".join(doubts), tariffs=run)


def _is_unused(tariff: Record) -> bool:
    """A meter sends all its tariff registers, also those that are not set up."""
    return tariff.invalid == NO_DATA or tariff.is_saturated or (tariff.is_all_ones and tariff.quantity == "energy")


def _without_totals(run: list[Record]) -> list[Record]:
    for place in range(2, len(run)):
        if _is_total(run[place], run[:place]):
            return run[:place]
    if sum(bool(record.value) for record in run[1:]) > 1 and _is_total(run[0], run[1:]):
        return run[:1]
    return run


def _is_total(total: Record, parts: list[Record]) -> bool:
    if not total.raw:
        return False
    total_kwh = _kwh(total)
    steps_kwh = [abs(_kwh(record) / record.raw) for record in (total, *parts) if record.raw]
    rounding_kwh = (len(parts) - 0.5) * max(steps_kwh)
    return abs(total_kwh - sum(map(_kwh, parts))) <= min(rounding_kwh, total_kwh / 10) + _READ_APART * total_kwh


def _kwh(record: Record) -> float:
    return record.value if isinstance(record.value, int | float) else 0.0
