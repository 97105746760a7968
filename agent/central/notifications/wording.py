"""What a notification says. Text from gateways and people is kept to one printable line of bounded length."""

from collections import Counter
from collections.abc import Sequence

from agent.central.live.contact import Gateway
from agent.central.live.flags import Flag
from agent.central.live.records import Site
from agent.central.notifications.receivers import Notice
from agent.checks.wording import duration
from agent.messages import SEVERITIES
from agent.text import counted, first_few, printable

SILENCE_SEVERITY = "warning"
_MAX_LINE_CHARS = 400
_LISTED = 10  # in a summary
_MORE_MAY_FOLLOW = "More of the same that follow without a pause are shown on the page only."


def of_flag(flag: Flag, risen: bool, home_url: str) -> Notice:
    severity = _severity(flag)
    heading = f"Risen to {severity}" if risen else severity.capitalize()
    lines = [
        flag.message or flag.code,
        flag.advice and f"What to do: {flag.advice}",
        None if flag.open else "It has cleared since.",
        _where(flag),
    ]
    return _notice(severity, f"{heading} at {flag.title}: {flag.code}", lines, home_url + flag.link)


def of_silence(gateway: Gateway, now_s: float, home_url: str) -> Notice:
    state = "is offline" if gateway.online is False else "has gone silent"
    lines = [
        f"The gateway {state}. Its last message came {duration(now_s - (gateway.last_seen_s or now_s))} ago.",
        "What to do: Check its power and its link",
        _where(gateway),
    ]
    return _notice(SILENCE_SEVERITY, f"Silent gateway at {gateway.title}", lines, home_url + gateway.link)


def of_many_flags(flags: Sequence[Flag], home_url: str) -> Notice:
    worst_first = sorted(flags, key=lambda flag: -SEVERITIES.index(_severity(flag)))
    severities = Counter(map(_severity, worst_first))
    codes = Counter(flag.code for flag in flags)
    title = f"New flags: {', '.join(counted(count, name) for name, count in severities.items())}"
    each = [f"{_severity(flag).capitalize()} at {flag.title}: {flag.message}" for flag in worst_first]
    lines = [
        ", ".join(f"{count:,} {code}" for code, count in codes.most_common()),
        *first_few(each, _LISTED),
        _MORE_MAY_FOLLOW,
    ]
    return _notice(_severity(worst_first[0]), title, lines, home_url)


def of_many_silences(gateways: Sequence[Gateway], home_url: str) -> Notice:
    lines = [
        "What to do: So many at once point to the broker, the network or the power grid",
        *first_few([gateway.title for gateway in gateways], _LISTED),
        _MORE_MAY_FOLLOW,
    ]
    return _notice("alarm", f"{counted(len(gateways), 'gateway')} went silent", lines, home_url)


def of_deafness(cause: str, gateways: int, home_url: str) -> Notice:
    lines = [
        "Until it is back, no flag reaches the centre. The gateways keep their messages.",
        "What to do: Check the broker and the collector's log",
    ]
    return _notice("alarm", f"{cause}: {counted(gateways, 'gateway')} cannot be heard", lines, home_url)


def digest_of(held: Sequence[Notice], home_url: str) -> Notice:
    worst_first = sorted(held, key=lambda notice: -SEVERITIES.index(notice.severity))
    title = f"{counted(len(held), 'notification')} could not be delivered in time"
    lines = first_few([notice.title for notice in worst_first], _LISTED)
    return _notice(worst_first[0].severity, title, lines, home_url)


def _severity(flag: Flag) -> str:
    return flag.severity if flag.severity in SEVERITIES else "warning"


def _where(site: Site) -> str:
    return ", ".join(filter(None, (site.name, site.address, site.ids)))


def _notice(severity: str, title: str, lines: Sequence[str | None], link: str) -> Notice:
    return Notice(severity, _line(title), "\n".join([*map(_line, filter(None, lines)), link]))


def _line(text: str) -> str:
    return printable(" ".join(text.split()))[:_MAX_LINE_CHARS]
