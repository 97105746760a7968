"""What the gateway itself found: the flags that were up in the period."""

from agent.central.database import Row
from agent.central.history import History
from agent.central.models.model import FINDING, CannotJudge, Model, Verdict
from agent.central.models.words import day
from agent.central.scope import HOUR_S
from agent.checks.wording import duration

SEVERITY_SCORES = {"alarm": 4.0, "warning": 2.0, "info": 0.5}
ACKNOWLEDGED_SHARE = 0.6  # somebody knows, but the fault is still there
CLEARED_SHARE = 0.3  # for a moment's flag; it grows to all with the share of the period that the flag was up
FURTHER_SHARE = 0.1  # of each flag beside the worst
MAX_REASONS = 5


class Flags(Model):
    name = "flags"
    title = "Flags"
    weight = 0.9

    def study(self, history: History) -> Verdict:
        if history.gateway["last_seen_s"] is None and not history.episodes:
            raise CannotJudge("imported history has no flags")
        alike: dict[tuple[str, str | None], list[Row]] = {}
        for episode in sorted(history.episodes, key=lambda episode: episode["raised_s"]):
            if _hours_up(history, episode):
                alike.setdefault((episode["code"], episode["channel"]), []).append(episode)
        found = sorted((_weigh(history, episodes) for episodes in alike.values()), reverse=True)
        scores = [score for score, _ in found] or [0.0]
        return Verdict(
            scores[0] + FURTHER_SHARE * sum(scores[1:]),
            tuple(reason for score, reason in found[:MAX_REASONS] if score >= min(FINDING, scores[0])),
            {
                "episodes": sum(map(len, alike.values())),
                "open": sum(episode["open"] for episodes in alike.values() for episode in episodes),
            },
        )


def _hours_up(history: History, episode: Row) -> int:
    """In the period, and not tagged."""
    to_s = history.scope.period.to_s if episode["open"] else max(episode["closed_s"], episode["raised_s"] + 1)
    return int((history.within((episode["raised_s"], to_s)) & history.in_period & ~history.tagged).sum())


def _weigh(history: History, episodes: list[Row]) -> tuple[float, str]:
    """The score and the reason for the episodes of one code and channel."""
    latest = max(episodes, key=lambda episode: (episode["open"], episode["raised_s"]))
    severity = latest["severity"] if latest["severity"] in SEVERITY_SCORES else "warning"
    score = SEVERITY_SCORES[severity]
    if latest["open"]:
        state = f"since {day(latest['raised_s'])}"
        if latest["acknowledged"]:
            score, state = score * ACKNOWLEDGED_SHARE, f"{state}, acknowledged"
    else:
        hours = sum(_hours_up(history, episode) for episode in episodes)
        score *= CLEARED_SHARE + (1 - CLEARED_SHARE) * min(1, hours / history.in_period.sum()) ** 0.5
        times = "once" if len(episodes) == 1 else f"{len(episodes)} times"
        state = f"{times}, within {duration(hours * HOUR_S)} in all, now cleared"
    reason = f"Gateway {severity} ({latest['code']}) {state}"
    words = ". ".join(text.rstrip(".") for text in (latest["message"], latest["advice"]) if text)
    return score, f"{reason}: {words}" if words else reason
