"""A figure as the report's files: for a desk, for a phone, and for a paper."""

import io
import re
import warnings
from typing import NamedTuple

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

from abm_network.viz.style import plain

_PHONE_WIDTH = 4.0  # inches, at which type of 9 points is over 10 pixels tall on a small phone
_LINE = 0.16  # inches
_CAPTION_LETTERS, _TITLE_LETTERS, _LABEL_LETTERS = 50, 28, 22
_MOST_NAMES = 24  # along the foot of a panel


class Images(NamedTuple):
    """They bear no date, so that the same run gives the same files."""

    svg: bytes
    pdf: bytes
    phone_svg: bytes


def images_of(figure: Figure) -> Images:
    """It leaves the figure laid out for a phone."""
    settings = {"svg.fonttype": "none", "svg.hashsalt": "abm-network", "pdf.fonttype": 42}
    with mpl.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")  # in the report, the browser's fonts draw text
        _lay_out(figure)
        svg, pdf = _saved(figure, "svg", "Date"), _saved(figure, "pdf", "CreationDate")
        _stack(figure)
        _lay_out(figure, h_pad=_LINE / 2)
        return Images(svg, pdf, _saved(figure, "svg", "Date"))


def _lay_out(figure: Figure, h_pad: float | None = None) -> None:
    """With the engine left on, each save would draw the figure twice."""
    ConstrainedLayoutEngine(h_pad=h_pad).execute(figure)
    figure.set_layout_engine(None)


def _saved(figure: Figure, kind: str, date_key: str) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=kind, metadata={date_key: None})
    return file.getvalue()


def _narrowed(text: Text, letters: int) -> str:
    """A name that is too long for a line breaks at a bracket or a dot."""
    if max(map(len, text.get_text().split("\n"))) <= letters:
        return text.get_text()
    words = text.get_text().replace(r"\$", "$").split()
    spaced = (
        re.sub(r"(?=\(|\.[a-z])", " ", word) if len(word) > letters else word for word in words
    )
    return plain(" ".join(spaced), letters)


def _stack(figure: Figure) -> None:
    """Put each panel under the last, and break long lines, so that the type keeps its size."""
    panels = [panel for panel in figure.axes if panel.get_subplotspec()]  # a colour bar has none
    grid = panels[0].get_gridspec()
    assert grid is not None
    usual = min(figure.get_figheight() / grid.nrows, 3.0)
    heights = [max(usual, _relabel(panel)) + 2 * _LINE for panel in panels]
    places = figure.add_gridspec(len(panels), 1, height_ratios=heights)
    for number, panel in enumerate(panels):
        panel.set_subplotspec(places[number])
    for text in figure.texts:
        text.set_text(_narrowed(text, _CAPTION_LETTERS))
    lines = figure.get_supxlabel().count("\n") + 2
    lines += sum(_move_up(figure, legend) for legend in list(figure.legends))
    figure.set_size_inches(_PHONE_WIDTH, sum(heights) + lines * _LINE)


def _relabel(panel: Axes) -> float:
    """Give a panel the labels that it shared with others. Returns the height that they need."""
    panel.tick_params(labelleft=True, labelbottom=True)
    panel.xaxis.label.set_visible(True)
    panel.yaxis.label.set_visible(True)
    panel.title.set_text(_narrowed(panel.title, _TITLE_LETTERS))
    if len(panel.get_xticks()) > _MOST_NAMES:
        panel.set_xticks([])
    if not isinstance(panel.yaxis.get_major_locator(), FixedLocator):
        return 0
    labels = [_narrowed(label, _LABEL_LETTERS) for label in panel.get_yticklabels()]
    panel.set_yticks(panel.get_yticks(), labels)
    tallest = max((label.count("\n") + 1 for label in labels), default=0)
    return 1 + len(labels) * (tallest + 0.5) * _LINE


def _move_up(figure: Figure, legend: Legend) -> int:
    """Put a legend above the panels, as one column. Returns its number of lines."""
    labels = [_narrowed(text, _TITLE_LETTERS) for text in legend.texts]
    title = _narrowed(legend.get_title(), _TITLE_LETTERS)
    legend.remove()
    figure.legend(
        [handle for handle in legend.legend_handles if handle],
        labels,
        title=title,
        loc="outside upper left",
        alignment="left",
        frameon=False,
        fontsize=9,
    )
    return sum(text.count("\n") + 1 for text in (title, *labels))
