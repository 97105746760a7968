"""Fills the report's template."""

import base64
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from agent import __version__
from agent.central.entry import Entry, plain
from agent.central.models.words import amount, counted, dates, day, figure
from agent.central.report.pictures import draw_meters
from agent.central.visit_list import fleet_summary
from agent.central.workers import Workers
from agent.messages import Json
from agent.text import printable


def templates() -> Environment:
    loader = PackageLoader("agent.central", "report")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"amount": amount, "figure": figure, "counted": counted, "day": day, "dates": dates}
    environment.filters |= {"pairs": _pairs, "printable": printable}
    return environment


def render_report(
    entries: Sequence[Entry], workers: Workers, top: int, method: str | None = None, summary: Json | None = None
) -> str:
    """With pictures of the `top` worst meters."""
    shown = [entry for entry in entries[:top] if entry.judged]
    script = _source("report.js")
    page = templates().get_template("report.html")
    return page.render(
        entries=entries,
        images=dict(zip((entry.meter for entry in shown), draw_meters(shown, workers), strict=True)),
        summary=summary or fleet_summary(entries),
        method=method,
        scope=workers.scope,
        version=__version__,
        style=_source("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _source(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _pairs(figures: Mapping[str, Any]) -> Iterator[str]:
    """A method's figures as 'name value' texts; those of a channel are one text."""
    for name, value in plain(figures).items():
        if isinstance(value, dict):
            yield f"{name}: {', '.join(_pairs(value))}"
        elif isinstance(value, list):
            yield f"{name.replace('_', ' ')} {'; '.join(map(str, value))}"
        else:
            yield f"{name.replace('_', ' ')} {('no', 'yes')[value] if isinstance(value, bool) else value}"
