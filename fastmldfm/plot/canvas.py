"""What every figure shares: its grid, colours, and labels that stay plain text."""

import io
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastmldfm.core.errors import label_text

BLUE, ORANGE, RED, GREY = "#1f5f9e", "#e08214", "#b2182b", "#8a949e"
# Keeps a label such as $x$ from being typeset.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


class Canvas(Figure):
    """A figure that a notebook can show without pyplot."""

    def png(self) -> bytes:
        """The figure as an image file."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()

    _repr_png_ = png


def grid(
    figure: Any, n_panels: int, n_columns: int, size: tuple[float, float]
) -> tuple[Any, list[Axes]]:
    """A figure with so many panels, each about ``size`` inches."""
    n_rows = math.ceil(n_panels / n_columns)
    figure = Canvas() if figure is None else figure
    figure.set_size_inches(size[0] * n_columns, size[1] * n_rows + 0.3)
    figure.set_layout_engine("constrained")
    cells = figure.add_gridspec(n_rows, n_columns)
    panels = [figure.add_subplot(cells[n]) for n in range(n_panels)]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
    return figure, panels


def short(label: Any, most: int = 40) -> str:
    """A label that fits."""
    text = label_text(label)
    return text if len(text) <= most else text[: most - 1] + "…"


def title(axes: Axes, text: str) -> None:
    """A panel's heading."""
    axes.set_title(text, loc="left", fontsize=10, **PLAIN)


def group_colours(codes: Sequence[int] | Any) -> Any:
    """A colour for each group position; they repeat after ten."""
    return colormaps["tab10"](np.asarray(codes) % 10)


def time_axis(axes: Axes, time: pd.Index) -> Any:
    """Set the horizontal axis up for any kind of period, and return their positions."""
    if isinstance(time, pd.PeriodIndex):
        with suppress(pd.errors.OutOfBoundsDatetime):
            time = time.to_timestamp()
    if isinstance(time, pd.DatetimeIndex):
        locator = mdates.AutoDateLocator(minticks=3, maxticks=9)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
        return mdates.date2num(time.tz_localize(None).to_numpy())
    if time.dtype.kind in "iuf":
        return time.to_numpy()
    ticks = np.unique(np.linspace(0, len(time) - 1, 6).round().astype(int))
    axes.set_xticks(ticks, [short(time[t], 14) for t in ticks], **PLAIN)
    return np.arange(len(time))
