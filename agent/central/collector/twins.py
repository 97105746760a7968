"""Notices two gateways that have one id. One that replaces another follows it for good; twins take turns."""

from agent.central.dialects import Row

_TURN_S = 6 * 3600  # each sends a status at least once an hour


def note_sender(gateway: Row, instance: str, now_s: float) -> bool:
    """Call it for each live status. True if it is time to warn of a twin, which is once in `_TURN_S`."""
    if instance == gateway["instance"]:
        return False
    is_back = instance == gateway["former_instance"] and now_s - gateway["instance_s"] < _TURN_S
    gateway.update(former_instance=gateway["instance"], instance=instance, instance_s=now_s)
    if not is_back:
        return False
    earlier_s, gateway["duplicate_s"] = gateway["duplicate_s"], now_s
    return bool(earlier_s is None or earlier_s // _TURN_S != now_s // _TURN_S)


def has_twin(gateway: Row, now_s: float) -> bool:
    return gateway["duplicate_s"] is not None and now_s - gateway["duplicate_s"] < _TURN_S
