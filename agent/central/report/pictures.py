"""Has the models draw the meters that the report shows."""

import base64
import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from agent.central.entry import Entry
from agent.central.history import History
from agent.central.models import MODELS
from agent.central.models.model import Verdict
from agent.central.workers import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOTS_AN_INCH = 170
COLOURS = 128  # a palette makes the file a third the size


class Image(NamedTuple):
    title: str
    caption: str
    png_base64: str = ""  # empty if it could not be drawn


def draw_meters(entries: Sequence[Entry], workers: Workers) -> list[list[Image]]:
    return workers.map_histories("pictures", _draw_meter, [(entry.meter, entry.by_weight) for entry in entries])


def _draw_meter(history: History, verdicts: dict[str, Verdict]) -> list[Image]:
    """The pictures of what was found come first."""
    found = [name for name, verdict in verdicts.items() if verdict.reasons]
    others = [name for name in MODELS if name in verdicts and name not in found and not verdicts[name].cause]
    images = []
    for name in found + others:
        try:
            for title, caption, figure in MODELS[name].pictures(history, verdicts[name]):
                images.append(Image(title, caption, base64.b64encode(png(figure)).decode()))
        except Exception as error:  # one meter's odd data must not cost the fleet its report
            images.append(Image(MODELS[name].title, f"Could not be drawn ({type(error).__name__}: {error})"))
    return images


def png(figure: "Figure") -> bytes:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image as Pillow  # comes with matplotlib

    figure.set_dpi(DOTS_AN_INCH)
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()  # `savefig` would go through the figure twice
    pixels = Pillow.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    packed = io.BytesIO()
    pixels.quantize(COLOURS, Pillow.Quantize.MAXCOVERAGE).save(packed, "png")
    return packed.getvalue()
