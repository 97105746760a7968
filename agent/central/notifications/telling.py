"""Turns news into notices, each once. A storm, which is much news at once, becomes one summary.

The centre is deaf while no collector is connected to the broker.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, Engine, select

from agent.central.dialects import TELLING_LOCK, take_turn, upsert, writing
from agent.central.gateways import IS_EXPECTED
from agent.central.live.contact import Gateway, count_gateways, deafness, read_collectors
from agent.central.live.flags import Flag
from agent.central.notifications import wording
from agent.central.notifications.delivery import queue
from agent.central.notifications.news import OFFLINE_GRACE_S, SILENCE, News, flag_news, silence_news, told_lately
from agent.central.notifications.receivers import Notice, Receiver
from agent.central.visit_tables import storms, told
from agent.messages import SEVERITIES

STORM = 10  # this many at once, or of one kind within CALM_S
CALM_S = 60.0  # a storm ends with a pause as long as itself: this at most, and SHORTEST_CALM_S at least
SHORTEST_CALM_S = 10.0
SUMMARY_WAIT_S = 15.0  # for the storm's end, so that the summary counts all of it
LONGEST_STORM_S = 3600.0  # one that goes on gets another summary
RECONNECT_S = 180.0  # what gateways may take to find a broker that is back
DEAF_GRACE_S = 20.0
_SUMMED = "storm"  # the kind, in `told`, of what a summary has covered
# The centre's own rows in `told`.
_BEGUN = "begun"
_DEAF_SINCE = "deaf since"  # its level is that time; 0 while the centre hears
_DEAFNESS_TOLD = "deafness told"  # its level is the latest time at which the centre was still deaf


class Audience(NamedTuple):
    receivers: Sequence[Receiver]
    home_url: str  # ends in a slash
    least_severity: str = "warning"


class _Storm(NamedTuple):
    """A row of `storms`. The times are those at which its first and its latest news were due."""

    kind: str
    began_s: float
    latest_s: float

    @property
    def ends_s(self) -> float:
        return self.latest_s + min(max(self.latest_s - self.began_s, SHORTEST_CALM_S), CALM_S)


def tell(engine: Engine, audience: Audience, now_s: float) -> list[Notice]:
    """Notes what is told and queues its notices in one transaction, so that a crash neither loses nor repeats any."""
    with writing(engine) as connection:
        take_turn(connection, TELLING_LOCK)
        notices = _Round(connection, audience, now_s).notices()
        queue(connection, audience.receivers, notices, now_s)
    return notices


class _Round:
    def __init__(self, connection: Connection, audience: Audience, now_s: float) -> None:
        self._connection = connection
        self._home_url = audience.home_url
        self._least = SEVERITIES.index(audience.least_severity)
        self._now_s = now_s
        own = select(told.c.subject, told.c.level).where(told.c.gateway == "")
        self._own: dict[str, float] = dict(connection.execute(own).all())

    def notices(self) -> list[Notice]:
        flags = flag_news(self._connection, self._now_s)
        silences = silence_news(self._connection, self._now_s)
        cause = deafness(read_collectors(self._connection, self._now_s), self._now_s)
        if _BEGUN not in self._own:  # what is there at the first start is history
            self._mark([*flags, *silences], None)
            self._note(_BEGUN, self._now_s)
            if cause:
                self._note(_DEAF_SINCE, self._now_s)
                self._note(_DEAFNESS_TOLD, self._now_s)
            return []
        self._mark([news for news in flags if self._is_beneath_notice(news)], None)
        notices = self._singly_or_summed([news for news in flags if not self._is_beneath_notice(news)])
        notices += self._of_deafness(cause)
        if not cause:  # while the centre cannot hear, silence says nothing about the gateways
            notices += self._singly_or_summed([news for news in silences if not self._may_be_reconnecting(news)])
        return notices

    def _is_beneath_notice(self, news: News) -> bool:
        return news.stale or news.level < self._least

    def _may_be_reconnecting(self, silence: News) -> bool:
        deaf_until_s = self._own.get(_DEAFNESS_TOLD, 0)
        return silence.level <= deaf_until_s and 0 <= self._now_s - deaf_until_s < RECONNECT_S

    def _of_deafness(self, cause: str | None) -> list[Notice]:
        since_s = self._own.get(_DEAF_SINCE, 0)
        if bool(cause) != bool(since_s):
            self._note(_DEAF_SINCE, self._now_s if cause else 0)
        if not cause or not since_s or 0 <= self._now_s - since_s < DEAF_GRACE_S:
            return []
        is_told = self._own.get(_DEAFNESS_TOLD, 0) >= since_s
        self._note(_DEAFNESS_TOLD, max(self._now_s, since_s))
        if is_told:
            return []
        return [wording.of_deafness(cause, count_gateways(self._connection, IS_EXPECTED), self._home_url)]

    def _singly_or_summed(self, untold: list[News]) -> list[Notice]:
        """Takes either flags or silences. What will soon be due counts towards a storm, and goes into its summary."""
        coming = self._outside_storms([news for news in untold if news.due_s <= self._now_s + OFFLINE_GRACE_S])
        if not any(map(self._is_due, coming)):
            return []
        rising = self._rising_storms(coming)
        summed = [news for news in coming if news.kind in rising]
        others = [news for news in coming if news.kind not in rising]  # these must not drown in the summary
        single = list(filter(self._is_due, others))
        if single and len(others) >= STORM:
            single, summed = [], summed + others
        elif summed and not self._has_waited(summed, rising):
            summed = []
        if summed:
            upsert(self._connection, storms, [storm._asdict() for storm in rising.values()])
        for news in single:
            self._mark([news], news.kind)
        self._mark(summed, _SUMMED)
        return [*map(self._notice, single), *self._summary(summed)]

    def _is_due(self, news: News) -> bool:
        return news.due_s <= self._now_s

    def _rising_storms(self, coming: list[News]) -> dict[str, _Storm]:
        due_s = defaultdict(list)
        for news in coming:
            due_s[news.kind].append(news.due_s)
        rising = {}
        for kind in sorted(due_s):
            lately_s = told_lately(self._connection, kind, self._now_s - CALM_S, self._now_s)
            if len(due_s[kind]) + len(lately_s) >= STORM:
                rising[kind] = _Storm(kind, min(due_s[kind] + lately_s), max(due_s[kind]))
        return rising

    def _has_waited(self, summed: list[News], rising: dict[str, _Storm]) -> bool:
        ends_s = max(storm.ends_s for storm in rising.values())
        return self._now_s >= min(ends_s, min(news.due_s for news in summed) + SUMMARY_WAIT_S)

    def _outside_storms(self, coming: list[News]) -> list[News]:
        """What belongs to a storm whose summary has been sent is marked as told, and prolongs that storm."""
        if not coming:
            return []
        recent = select(storms).where(storms.c.began_s.between(self._now_s - LONGEST_STORM_S, self._now_s + CALM_S))
        known = {row.kind: _Storm(*row) for row in self._connection.execute(recent)}
        inside, outside = [], []
        for news in sorted(coming, key=lambda news: news.due_s):
            if (storm := known.get(news.kind)) and max(news.due_s, self._now_s - CALM_S) <= storm.ends_s:
                known[news.kind] = storm._replace(latest_s=max(storm.latest_s, news.due_s))
                inside.append(news)
            else:
                outside.append(news)
        self._mark(inside, _SUMMED)
        upsert(self._connection, storms, [known[kind]._asdict() for kind in sorted({news.kind for news in inside})])
        return outside

    def _notice(self, news: News) -> Notice:
        if isinstance(news.about, Flag):
            return wording.of_flag(news.about, news.risen, self._home_url)
        return wording.of_silence(news.about, self._now_s, self._home_url)

    def _summary(self, summed: list[News]) -> list[Notice]:
        if not summed:
            return []
        if summed[0].kind == SILENCE:
            gateways = [news.about for news in summed if isinstance(news.about, Gateway)]
            return [wording.of_many_silences(gateways, self._home_url)]
        return [wording.of_many_flags([news.about for news in summed if isinstance(news.about, Flag)], self._home_url)]

    def _mark(self, items: list[News], kind: str | None) -> None:
        """Without a kind, they are passed over."""
        rows = [
            {
                "gateway": news.about.gateway,
                "subject": news.subject,
                "level": news.level,
                "kind": kind,
                "told_s": self._now_s,
            }
            for news in items
        ]
        upsert(self._connection, told, rows)

    def _note(self, subject: str, level: float) -> None:
        upsert(self._connection, told, [{"gateway": "", "subject": subject, "level": level, "told_s": self._now_s}])
