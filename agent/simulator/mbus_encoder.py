"""Writes readings as the telegram that a meter would send."""

from collections.abc import Mapping

from agent.buses.mbus.frame import RSP_UD, LongFrame

MEDIUM_OF_KIND = {"heat": 0x04, "cooling": 0x0A, "heat-cooling": 0x0D, "electricity": 0x02, "sensor": 0x1B}

# Channel: DIF, VIF and VIFEs, and the counts in one of the channel's units.
_RECORDS = {
    "energy_kwh": ("06 03", 1000),
    "cooling_energy_kwh": ("06 83 3C", 1000),
    "export_energy_kwh": ("06 83 3C", 1000),
    "volume_m3": ("06 13", 1000),
    "power_kw": ("04 2B", 1000),
    "flow_m3h": ("04 3B", 1000),
    "supply_c": ("03 59", 100),
    "return_c": ("03 5D", 100),
    "delta_t_k": ("03 61", 100),
    "outdoor_c": ("02 65", 100),
    **{f"voltage_l{phase}_v": (f"03 FD C8 FC 0{phase}", 10) for phase in (1, 2, 3)},
    **{f"current_l{phase}_a": (f"04 FD D9 FC 0{phase}", 1000) for phase in (1, 2, 3)},
    "frequency_hz": ("03 FB 2C", 1000),
}


def encode_records(readings: Mapping[str, float]) -> bytes:
    """Channels that M-Bus has no code for are left out. A value that does not fit is marked invalid."""
    records = b""
    for channel, (text, counts) in _RECORDS.items():
        if channel in readings:
            header = bytes.fromhex(text)
            size = header[0]  # for these codings the DIF is the length
            limit = 1 << 8 * size - 1
            count = readings[channel] * counts
            records += header + (round(count) if abs(count) < limit - 1 else -limit).to_bytes(
                size, "little", signed=True
            )
    return records


def encode_frame(
    records: bytes,
    *,
    address: int = 1,
    id: str = "12345678",
    manufacturer: str = "SIM",
    medium: int = 0x04,
    access_number: int = 0,
    status: int = 0,
) -> LongFrame:
    maker = sum(ord(letter) - 64 << shift for letter, shift in zip(manufacturer, (10, 5, 0), strict=True))
    header = bytes.fromhex(id)[::-1] + maker.to_bytes(2, "little") + bytes((1, medium, access_number, status, 0, 0))
    return LongFrame(RSP_UD, address, 0x72, header + records)
