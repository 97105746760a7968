"""A replay as one HTML page that needs no other file, script or network."""

from array import array
from collections import defaultdict
from datetime import datetime, tzinfo
from html import escape
from importlib.resources import files

from agent.channels import describe
from agent.checks.wording import duration
from agent.config import MeterConfig
from agent.cooling import with_cooling
from agent.messages import SEVERITIES, Json, parse_time
from agent.recordings.chart import Axis, flag_lanes, series_chart
from agent.recordings.recording import Recording, in_channel_order
from agent.recordings.summary import Band, Episode, Summary
from agent.text import printable

MOST_LISTED = 1000
MOST_CLOSE_UPS = 40
CLOSE_UP_SAMPLES = 96  # on each side of an episode
USUAL_CLOSE_UP = ("power_kw", "flow_m3h", "supply_c", "return_c")  # for a flag without a channel


def render(name: str, meter: MeterConfig, zone: tzinfo, summary: Summary, learning: Json) -> str:
    recording, bands = _with_cooling(summary.recording, meter.kind), summary.bands
    episodes = sorted(summary.episodes.values(), key=_urgency)[:MOST_LISTED]
    axis = Axis(recording.times_s[0], recording.times_s[-1], recording.interval_s, zone)
    lanes = defaultdict(list)
    for episode in episodes:
        lanes[episode.flag["code"]].append(episode)
    title = escape(printable(name))
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><title>Replay of {title}</title>',
        f"<style>{files('agent.recordings').joinpath('report.css').read_text()}</style>",
        f'<h1>{title}</h1><p class="quiet">Kind of meter: {meter.kind}. Charts and flags are in {zone} time.</p>',
        *(f"<p>{escape(line)}</p>" for line in summary.describe(learning).split("\n")),
        *(f'<p class="quiet">The reader {escape(printable(note))}.</p>' for note in recording.notes),
        _legend(axis, bool(bands)),
        f"<h3>Flags</h3>{flag_lanes(axis, lanes)}" if lanes else "",
        *(_chart(recording, bands, axis, channel, _about(channel, episodes)) for channel in recording.columns),
    ]
    if episodes:
        cut = f": the first {MOST_LISTED} of {len(summary.episodes)}" if len(summary.episodes) > MOST_LISTED else ""
        parts.append(f"<h2>Flags, most severe first{cut}</h2>")
    for number, episode in enumerate(episodes):
        has_close_up = number < MOST_CLOSE_UPS and episode.flag["code"] != "no_response"
        parts.append(_entry(episode, zone, _close_up(recording, bands, episode, zone) if has_close_up else ""))
    return "\n".join([*parts, "</html>\n"])


def _with_cooling(recording: Recording, kind: str) -> Recording:
    """With the temperature difference that the monitor derives, after the two temperatures."""
    columns = recording.columns
    if "delta_t_k" in columns or not {"supply_c", "return_c"} <= columns.keys():
        return recording
    pairs = zip(columns["supply_c"], columns["return_c"], strict=True)
    rows = (with_cooling({"supply_c": supply_c, "return_c": return_c}, kind) for supply_c, return_c in pairs)
    columns = {**columns, "delta_t_k": array("d", (row["delta_t_k"] for row in rows))}
    return recording._replace(columns=in_channel_order(columns))


def _urgency(episode: Episode) -> tuple[bool, int, float]:
    """Gaps in a recording come last: they seldom say anything about the plant."""
    return episode.flag["code"] == "no_response", -SEVERITIES.index(episode.flag["severity"]), episode.raised_s


def _legend(axis: Axis, has_baseline: bool) -> str:
    keys = {"series": "measured"}
    if axis.bucket_s:
        keys = {"series": f"mean of {duration(axis.bucket_s)}", "spread": "lowest to highest"}
    if has_baseline:
        keys |= {"expected": "expected", "band": "normal band"}
    keys |= {severity: severity for severity in SEVERITIES}
    return "<p>" + "".join(f'<span class="key {role}"></span>{text}' for role, text in keys.items()) + "</p>"


def _about(channel: str, episodes: list[Episode]) -> list[Episode]:
    return [episode for episode in episodes if episode.flag.get("channel") == channel]


def _chart(recording: Recording, bands: dict[str, Band], axis: Axis, channel: str, shaded: list[Episode]) -> str:
    label, unit = describe(channel)
    title = f"{label}, {unit}" if unit else label
    return series_chart(axis, title, recording.times_s, recording.columns[channel], bands.get(channel), shaded)


def _entry(episode: Episode, zone: tzinfo, pictures: str) -> str:
    flag = episode.flag
    lasted = "up at the end" if episode.cleared_s is None else f"for {duration(episode.cleared_s - episode.raised_s)}"
    return (
        f'<article id="{escape(flag["episode"])}"><p><b class="{flag["severity"]}">{flag["severity"]}</b>'
        f" <b>{escape(flag['code'])}</b>"
        f' <span class="quiet">{datetime.fromtimestamp(episode.raised_s, zone):%Y-%m-%d %H:%M}, {lasted}</span></p>'
        f'<p>{escape(flag["message"])}</p><p class="quiet">{escape(flag.get("advice", ""))}</p>'
        + (f"<details><summary>Close-up</summary>{pictures}</details>" if pictures else "")
        + "</article>"
    )


def _close_up(recording: Recording, bands: dict[str, Band], episode: Episode, zone: tzinfo) -> str:
    flag = episode.flag
    since_s = parse_time(flag["since"]) if "since" in flag else episode.raised_s
    margin_s = max(CLOSE_UP_SAMPLES * recording.interval_s, episode.raised_s - since_s)
    from_s, to_s = (
        max(since_s - margin_s, recording.times_s[0]),
        min(episode.raised_s + margin_s, recording.times_s[-1]),
    )
    axis = Axis(from_s, to_s, recording.interval_s, zone)
    wanted = [flag["channel"]] if flag.get("channel") in recording.columns else USUAL_CLOSE_UP
    return "".join(
        _chart(recording, bands, axis, channel, [episode]) for channel in wanted if channel in recording.columns
    )
