"""Plots of results. matplotlib is imported only when one is drawn."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Literal

from wfst_hybrid.optional import require

# Okabe and Ito's colours, which colour-blind readers can tell apart; the markers do that in print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MARKERS = "os^Dv<"
_STYLE = {
    "text.parse_math": False,  # a dollar sign in a name is text
    "svg.hashsalt": "wfst-hybrid",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


@dataclass(frozen=True)
class Series:
    """A "line" joins its markers, a "curve" has none, and a "level" is a horizontal line at `y[0]`."""

    label: str
    x: Sequence[float]
    y: Sequence[float]
    style: Literal["line", "points", "curve", "level"] = "line"
    intervals: Sequence[tuple[float, float]] = ()
    texts: Sequence[str] = ()  # beside the points


@dataclass(frozen=True)
class Plot:
    name: str  # of its file
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]

    def draw(self, format: str = "svg") -> bytes:
        matplotlib = require_matplotlib()
        from matplotlib.figure import Figure

        with matplotlib.rc_context(_STYLE):
            figure = Figure(figsize=(5.4, 3.8), layout="constrained")
            axes = figure.add_subplot(xlabel=self.x_label, ylabel=self.y_label)
            axes.grid(alpha=0.25)
            looks = zip(self.series, cycle(_COLOURS), cycle(_MARKERS))
            handles = [_draw(axes, series, colour, marker) for series, colour, marker in looks]
            if len(handles) > 1:
                labels = [each.label for each in self.series]
                figure.legend(handles, labels, loc="outside upper center", ncols=min(3, len(handles)), fontsize=8)
            image = io.BytesIO()
            undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(format)
            figure.savefig(image, format=format, dpi=200, metadata=undated)
        return image.getvalue()


def require_matplotlib() -> Any:
    return require("matplotlib", "Plotting", '"wfst-hybrid[report]"')


def _draw(axes: Any, series: Series, colour: str, marker: str) -> Any:
    if series.style == "level":
        for low, high in series.intervals:
            axes.axhspan(low, high, color=colour, alpha=0.08, linewidth=0)
        return axes.axhline(series.y[0], color=colour, linestyle="--", linewidth=1.2)
    for x, (low, high) in zip(series.x, series.intervals, strict=False):
        axes.plot([x, x], [low, high], color=colour, alpha=0.4, linewidth=1)
    for x, y, text in zip(series.x, series.y, series.texts, strict=False):
        axes.annotate(text, (x, y), xytext=(5, -8), textcoords="offset points", fontsize=7, color=colour)
    shape = {"line": f"-{marker}", "points": marker, "curve": "-"}[series.style]
    return axes.plot(series.x, series.y, shape, color=colour, markersize=4.5, linewidth=1.4)[0]
