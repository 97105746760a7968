"""Prometheus' text format, for the gateway's metrics and the centre's."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple


class Metric(NamedTuple):
    name: str  # without the prefix; one that ends in _total is a counter
    value: float | None  # None is left out
    labels: Mapping[str, str] = {}

    def labelled(self, **labels: str) -> "Metric":
        return self._replace(labels={**labels, **self.labels})


def prometheus_text(prefix: str, helps: Mapping[str, str], metrics: Iterable[Metric]) -> str:
    """Of metrics with the same name and labels, only the first is kept, since Prometheus refuses repeats."""
    families: dict[str, dict[str, float]] = {}
    for metric in metrics:
        if metric.value is not None:
            families.setdefault(metric.name, {}).setdefault(_label_text(metric.labels), metric.value)
    lines = []
    for name, values in families.items():
        lines.append(f"# HELP {prefix}{name} {helps[name]}\n")
        lines.append(f"# TYPE {prefix}{name} {'counter' if name.endswith('_total') else 'gauge'}\n")
        lines += (f"{prefix}{name}{labels} {value:.15g}\n" for labels, value in values.items())
    return "".join(lines)


def _label_text(labels: Mapping[str, str]) -> str:
    pairs = ",".join(f'{name}="{_escaped(text)}"' for name, text in labels.items())
    return f"{{{pairs}}}" if pairs else ""


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
