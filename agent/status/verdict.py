"""Is all well, and if not, what is wrong, since when, and what to check: for the page, `status` and `check --live`.

A concern is a flag, a fault that is being confirmed, or something that stands between the meters and the centre.
One that is no flag is a `notice` if somebody should look, `starting` if it should pass by itself, and otherwise `info`.
"""

from agent.checks.wording import duration
from agent.messages import GATEWAY_METER, Json
from agent.status.concern import FLAG_LEVELS, LEVELS, concern, counted, is_mended
from agent.status.gateway_concerns import LOW_DISK_MB, OUTAGE_HOURS, gateway_concerns
from agent.status.meter_concerns import flag_concern, meter_concerns

__all__ = ["FLAG_LEVELS", "LEVELS", "LOW_DISK_MB", "OUTAGE_HOURS", "counted", "is_recovering", "verdict"]


def verdict(status: Json) -> Json:
    """Takes the document of /status.json. The concerns come worst first, and among equals those that need work."""
    concerns = [flag_concern(flag) for flag in status["flags"]]
    if status["running"]:
        concerns += (*meter_concerns(status), *gateway_concerns(status))
    else:
        concerns += (flag_concern(flag, live=False) for meter in status["meters"].values() for flag in meter["flags"])
        concerns.append(_stopped())
    concerns.sort(key=lambda one: (-LEVELS.index(one["level"]), is_mended(one), one.get("acknowledged", False)))
    level = concerns[0]["level"] if concerns else "ok"
    return {"level": level, "headline": _headline(status, level, concerns), "concerns": concerns}


def is_recovering(concerns: list[Json]) -> bool:
    """Whether nothing is left but to wait for flags to clear."""
    pressing = _pressing(concerns)
    return bool(pressing) and all(map(is_mended, pressing))


def _pressing(concerns: list[Json]) -> list[Json]:
    """All but the notes. A fault during maintenance has a note's level, and is still a fault."""
    return [one for one in concerns if one["level"] != "info" or "raises_in_s" in one]


def _headline(status: Json, level: str, concerns: list[Json]) -> str:
    levels = [one["level"] for one in concerns]
    flags = ", ".join(counted(levels.count(name), name) for name in reversed(FLAG_LEVELS) if name in levels)
    if not status["running"]:
        return "The agent is not running" + (f"; it stopped with {flags}" if flags else "")
    if is_recovering(concerns):
        wait_s = max(one["clears_in_s"] for one in _pressing(concerns))
        return f"Back to normal, clears in {duration(max(1, wait_s))}"
    if flags:
        return flags
    if level == "notice":
        count = levels.count(level)
        if all("raises_in_s" in one for one in concerns[:count]):
            return f"{counted(count, 'fault')} {'is' if count == 1 else 'are'} being confirmed"
        return f"{counted(count, 'thing')} to look at"
    if level == "starting":
        return "Starting up"
    if any(meter["maintenance_until"] for meter in status["meters"].values()):
        return "Checks are paused for maintenance"
    return f"Metering works, with {counted(len(concerns), 'note')}" if concerns else "All is well"


def _stopped() -> Json:
    message = "Nothing is being metered. This comes from the store; readings are the last window's means"
    advice = "Start the agent. See `systemctl status substation-agent` and `journalctl -u substation-agent`"
    return concern("agent", "notice", GATEWAY_METER, message, advice)
