"""Fills the report's template."""

import base64
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined

from agent import __version__
from agent.central.models import MODELS
from agent.central.models.words import amount, counted, dates, day
from agent.central.ranking import Entry, plain
from agent.central.report.pictures import draw_meters
from agent.central.workers import Workers
from agent.text import printable


def render_report(entries: Sequence[Entry], workers: Workers, top: int, method: str | None = None) -> str:
    """With pictures of the `top` worst meters."""
    shown = [entry for entry in entries[:top] if entry.judged]
    images = dict(zip((entry.meter for entry in shown), draw_meters(shown, workers), strict=True))
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"amount": amount, "counted": counted, "day": day, "dates": dates, "pairs": _pairs}
    environment.filters["printable"] = printable
    script = _source("report.js")
    return environment.from_string(_source("report.html")).render(
        entries=entries,
        images=images,
        models=[model for name, model in MODELS.items() if any(_judges(name, entry) for entry in entries)],
        method=method,
        scope=workers.scope,
        version=__version__,
        extra_kwh=sum(max(0, entry.energy_kwh or 0) for entry in entries),
        lacking_kwh=sum(min(0, entry.energy_kwh or 0) for entry in entries),
        excess_m3=sum(max(0, entry.excess_m3 or 0) for entry in entries),
        style=_source("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _source(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _judges(name: str, entry: Entry) -> bool:
    return name in entry.verdicts and not entry.verdicts[name].cause


def _pairs(figures: Mapping[str, Any]) -> Iterator[str]:
    """A method's figures as 'name value' texts; those of a channel are one text."""
    for name, value in plain(figures).items():
        if isinstance(value, dict):
            yield f"{name}: {', '.join(_pairs(value))}"
        elif isinstance(value, list):
            yield f"{name.replace('_', ' ')} {'; '.join(map(str, value))}"
        else:
            yield f"{name.replace('_', ' ')} {('no', 'yes')[value] if isinstance(value, bool) else value}"
