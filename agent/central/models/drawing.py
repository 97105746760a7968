"""The common look of the models' pictures. Names from gateways belong in captions, never in a figure."""

from typing import TYPE_CHECKING, Any

from agent.channels import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METER = "#1d4f91"
EXPECTED = "#d98a1f"
ALARM = "#c62f3e"
OTHERS = "#a9b4c2"
INK = "#44505f"
SIZE_INCHES = (5.2, 2.6)
MIN_MARGIN = 0.01  # of the value, on each side of a flat line
# For ticks a year, a month, a day, an hour, a minute and a second apart; and for the first of the next larger unit.
DATES = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
FIRST_DATES = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]


def new_figure(y_label: str = "", x_label: str = "", dates: bool = False) -> tuple["Figure", Any]:
    """A figure and its axes."""
    # Imported here because ranking draws nothing, and each worker would pay for matplotlib.
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.figure import Figure

    figure = Figure(figsize=SIZE_INCHES, layout="constrained")
    axes = figure.add_subplot()
    axes.set_xlabel(x_label, color=INK, fontsize=9)
    axes.set_ylabel(y_label, color=INK, fontsize=9)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(OTHERS)
    axes.tick_params(colors=INK, labelsize=8.5, length=2)
    axes.grid(color="#e9edf2", linewidth=0.7)
    axes.set_axisbelow(True)
    if dates:
        locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(
            ConciseDateFormatter(locator, formats=DATES, zero_formats=FIRST_DATES, show_offset=False)  # type: ignore[no-untyped-call]
        )
    return figure, axes


def add_legend(axes: Any) -> None:
    tight = {"borderaxespad": 0.1, "borderpad": 0.1, "columnspacing": 1, "handlelength": 1.2, "handletextpad": 0.4}
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, fontsize=8.5, **tight)


def widen(axes: Any) -> None:
    """Else a frozen signal's axis would show the rounding errors of its fit."""
    low, high = axes.get_ylim()
    margin = MIN_MARGIN * abs(high)
    if high - low < margin:
        axes.set_ylim(low - margin, high + margin)


def axis_label(channel: str) -> str:
    return ", ".join(describe(channel))
