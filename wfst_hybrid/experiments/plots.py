"""Plots of results. matplotlib is imported only when one is drawn."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Literal

from wfst_hybrid._base.errors import require

FORMATS = ("svg", "pdf", "png")

_INCHES = (3.3, 2.8)  # one column of a two-column paper, so that the text is printed at its own size
# Colours that colour-blind readers can tell apart, all dark enough for grey print, where markers and dashes take over.
_LOOKS: tuple[dict[str, Any], ...] = (
    {"color": "#0072b2", "marker": "o", "linestyle": "-"},
    {"color": "#d55e00", "marker": "s", "linestyle": "--", "markerfacecolor": "white"},
    {"color": "#007a59", "marker": "^", "linestyle": "-."},
    {"color": "#000000", "marker": "D", "linestyle": ":", "markerfacecolor": "white"},
    {"color": "#aa4499", "marker": "v", "linestyle": (0, (7, 2))},
    {"color": "#882255", "marker": "x", "linestyle": (0, (4, 1, 1, 1, 1, 1))},
)
_MAX_LEGEND_CHARACTERS = 24  # of a label, for two to fit side by side
_STYLE = {
    "text.parse_math": False,  # a dollar sign in a name is text
    "svg.hashsalt": "wfst-hybrid",
    "pdf.fonttype": 42,  # TrueType: publishers refuse the default, Type 3
    "font.size": 8,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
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
            figure = Figure(figsize=_INCHES, layout="constrained")
            axes = figure.add_subplot(xlabel=self.x_label, ylabel=self.y_label)
            axes.grid(alpha=0.25)
            if any(each.texts for each in self.series):
                axes.margins(0.1)  # room for the texts of the outermost points
            handles = [_draw(axes, series, look) for series, look in zip(self.series, cycle(_LOOKS))]
            if len(handles) > 1:
                labels = [each.label for each in self.series]
                columns = 2 if max(map(len, labels)) <= _MAX_LEGEND_CHARACTERS else 1
                figure.legend(handles, labels, loc="outside upper center", ncols=columns, fontsize=7, handlelength=3)
            image = io.BytesIO()
            undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(format)
            figure.savefig(image, format=format, dpi=300, metadata=undated)
        return image.getvalue()


def require_matplotlib() -> Any:
    return require("matplotlib", "Plotting", '"wfst-hybrid[report]"')


def _draw(axes: Any, series: Series, look: dict[str, Any]) -> Any:
    colour = look["color"]
    if series.style == "level":
        for low, high in series.intervals:
            axes.axhspan(low, high, color=colour, alpha=0.1, linewidth=0)
        return axes.axhline(series.y[0], color=colour, linestyle=look["linestyle"])
    for x, (low, high) in zip(series.x, series.intervals, strict=False):
        axes.plot([x, x], [low, high], color=colour, marker="_", linewidth=0.6, markeredgewidth=0.6)
    for x, y, text in zip(series.x, series.y, series.texts, strict=False):
        axes.annotate(text, (x, y), xytext=(4, -7), textcoords="offset points", fontsize=7)
    left_out = {"line": {}, "points": {"linestyle": "none"}, "curve": {"marker": "none"}}[series.style]
    return axes.plot(series.x, series.y, **(look | left_out), zorder=3)[0]
