"""The variable data records of a telegram: DIF, DIFEs, VIF, VIFEs and a value."""

from typing import NamedTuple

from agent.buses.mbus import units, values
from agent.buses.mbus.frame import DecodeError
from agent.buses.mbus.units import Unit

FUNCTIONS = ("instantaneous", "maximum", "minimum", "during error")
INSTANTANEOUS, DURING_ERROR = FUNCTIONS[0], FUNCTIONS[3]
MAX_EXTENSIONS = 10
NO_DATA = f"the meter reports {units.RECORD_ERRORS[0x15]}"

_MAKERS_DATA, _MAKERS_DATA_AND_MORE, _FILLER, _GLOBAL_REQUEST = 0x0F, 0x1F, 0x2F, 0x7F
_VARIABLE_LENGTH = 0x0D
_CODINGS = {
    **dict.fromkeys((0x0, 0x8), ("none", 0)),
    **{nibble: ("integer", size) for nibble, size in ((1, 1), (2, 2), (3, 3), (4, 4), (6, 6), (7, 8))},
    **{nibble: ("bcd", size) for nibble, size in ((0x9, 1), (0xA, 2), (0xB, 3), (0xC, 4), (0xE, 6))},
    0x5: ("real", 4),
}


class Record(NamedTuple):
    header: bytes  # DIF to the last VIFE, which names the record wherever it stands
    quantity: str
    value: float | str | None
    unit: str = ""
    function: str = INSTANTANEOUS
    storage: int = 0
    tariff: int = 0
    subunit: int = 0
    qualifiers: tuple[str, ...] = ()  # what the VIFEs make of the quantity; empty for the plain one
    invalid: str | None = None  # why there is no value
    raw: float | None = None  # the number as it was sent, before any scaling

    @property
    def is_saturated(self) -> bool:
        """Whether it is the highest number of its integer coding, with which many meters say "no value"."""
        coding, size = _CODINGS.get(self.header[0] & 0x0F, ("", 0))
        return coding == "integer" and size > 1 and self.raw == (1 << 8 * size - 1) - 1

    @property
    def is_all_ones(self) -> bool:
        """The standard's "invalid" for a number without a sign. With one, it is -1."""
        return _CODINGS.get(self.header[0] & 0x0F, ("", 0))[0] == "integer" and self.raw == -1


class _Cursor:
    __slots__ = ("data", "position")

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0

    def take(self, count: int) -> bytes:
        start, self.position = self.position, self.position + count
        if self.position > len(self.data):
            raise DecodeError("the telegram ends in the middle of it")
        return self.data[start : self.position]

    def byte(self) -> int:
        return self.take(1)[0]

    def extensions(self, first: int, name: str) -> list[int]:
        """The bytes that follow as long as bit 80 is set, without that bit."""
        chain: list[int] = []
        while first & 0x80:
            if len(chain) == MAX_EXTENSIONS:
                raise DecodeError(f"it has more than {MAX_EXTENSIONS} {name}s")
            first = self.byte()
            chain.append(first & 0x7F)
        return chain

    def text_is_next(self) -> bool:
        length = self.data[self.position] if self.position < len(self.data) else 0
        text = self.data[self.position + 1 : self.position + 1 + length]
        return 0 < length == len(text) and values.text(text).isprintable()


def parse_records(data: bytes, high_first: bool = False) -> tuple[list[Record], bool]:
    """The records, and whether more follow in another telegram."""
    cursor = _Cursor(data)
    records: list[Record] = []
    while cursor.position < len(data):
        dif = data[cursor.position]
        if dif in (_MAKERS_DATA, _MAKERS_DATA_AND_MORE):
            records.append(Record(bytes((dif,)), "maker's data", data[cursor.position + 1 :].hex(" ").upper()))
            return records, dif == _MAKERS_DATA_AND_MORE
        if dif in (_FILLER, _GLOBAL_REQUEST):
            cursor.position += 1
            continue
        try:
            records.append(_record(cursor, high_first))
        except DecodeError as error:
            raise DecodeError(f"record {len(records) + 1} cannot be read: {error}") from None
    return records, False


def _record(cursor: _Cursor, high_first: bool) -> Record:
    start = cursor.position
    dif = cursor.byte()
    if dif & 0x0F == 0x0F:
        raise DecodeError(f"DIF {dif:02X} is reserved")
    storage, tariff, subunit = dif >> 6 & 1, 0, 0
    for index, dife in enumerate(cursor.extensions(dif, "DIFE")):
        storage |= (dife & 0x0F) << 1 + 4 * index
        tariff |= (dife >> 4 & 3) << 2 * index
        subunit |= (dife >> 6) << index
    unit, vifes = _unit(cursor, high_first)
    unit, exponent, qualifiers, invalid = _apply_extensions(unit, vifes)
    header = cursor.data[start : cursor.position]
    coding, size = _variable_coding(cursor.byte()) if dif & 0x0F == _VARIABLE_LENGTH else _CODINGS[dif & 0x0F]
    raw = cursor.take(size)
    sent = None
    if size and not invalid:
        try:
            sent = _value(coding, raw[::-1] if high_first else raw, unit)
        except values.InvalidValue as error:
            invalid = str(error)
    number = None if isinstance(sent, str) else sent
    value = sent if number is None else unit.scale(number, exponent)
    function = FUNCTIONS[dif >> 4 & 3]
    return Record(
        header, unit.quantity, value, unit.symbol, function, storage, tariff, subunit, qualifiers, invalid, number
    )


def _unit(cursor: _Cursor, high_first: bool) -> tuple[Unit, list[int]]:
    """The VIF's unit, and the VIFEs that remain to be applied."""
    vif = cursor.byte()
    if vif & 0x7F == 0x7C:
        # Meters put the unit's text before the VIFEs; later editions of the standard put it after them.
        text_first = vif == 0x7C or cursor.text_is_next()
        vifes = [] if text_first else cursor.extensions(vif, "VIFE")
        text = cursor.take(cursor.byte())
        unit = Unit("named by the meter", values.text(text[::-1] if high_first else text))
        return unit, cursor.extensions(vif, "VIFE") if text_first else vifes
    vifes = cursor.extensions(vif, "VIFE")
    if vif in (0xFB, 0xFD):
        return (units.AFTER_FB if vif == 0xFB else units.AFTER_FD).get(vifes[0], units.UNKNOWN), vifes[1:]
    return units.PRIMARY.get(vif & 0x7F, units.UNKNOWN), vifes


def _apply_extensions(unit: Unit, vifes: list[int]) -> tuple[Unit, int, tuple[str, ...], str | None]:
    """The unit, a further power of ten, the qualifiers, and the error that the meter reports for the record."""
    exponent, invalid = 0, None
    qualifiers = []
    codes = iter(() if unit in (units.MAKERS_OWN, units.UNKNOWN) else vifes)
    for code in codes:
        if code in units.EXPONENTS:
            exponent += units.EXPONENTS[code]
        elif code in units.RECORD_ERRORS:
            invalid = f"the meter reports {units.RECORD_ERRORS[code]}"
        elif code == 0x7C:
            qualifiers.append(units.AFTER_FC.get(next(codes, 0), "unknown extension"))
        elif code == 0x7F:
            qualifiers.append(f"maker's {bytes(codes).hex(' ').upper() or 'own'}")
        else:
            qualifiers.append(units.QUALIFIERS.get(code) or f"unknown extension {code:02X}")
            unit = units.qualified(unit, code)
    return unit, exponent, tuple(qualifiers), invalid


def _variable_coding(first: int) -> tuple[str, int]:
    if first < 0xC0:
        return "text", first
    if first < 0xE0 and first & 0x0F <= 9:
        return "bcd" if first < 0xD0 else "negative bcd", first & 0x0F
    if 0xE0 <= first <= 0xF6:
        size = first & 0x0F if first < 0xF0 else {0xF5: 48, 0xF6: 64}.get(first, 4 * (first - 0xEC))
        return "integer" if size <= 8 else "bytes", size
    raise DecodeError(f"the variable length {first:02X} is reserved")


def _value(coding: str, raw: bytes, unit: Unit) -> float | str:
    if unit.form == "secret":
        return "(hidden)"
    if coding == "text":
        return values.text(raw)
    if coding == "bytes":
        return raw[::-1].hex(" ").upper()
    if unit.form == "date":
        return values.moment(raw)
    if coding == "integer":
        return int.from_bytes(raw, "little") if unit.form == "unsigned" else values.signed(raw)
    if coding == "real":
        return values.real(raw)
    return values.bcd(raw) if coding == "bcd" else -values.bcd(raw)
