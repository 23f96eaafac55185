"""Paint the panels of a result into a file's bytes."""

import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from causalq.render.plots import curves, forest
from causalq.render.plots.panels import AnyPanel, Contours, CurvePanel, Panel
from causalq.render.plots.style import SIZE, fonts_for

_DOTS_PER_INCH = 300  # of a PNG, as journals ask
_SETTINGS = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "causalq",
    "pdf.fonttype": 42,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 6),
    "axes.unicode_minus": False,
    "font.size": SIZE,
}
_NO_DATES: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


class Painted(NamedTuple):
    content: bytes
    missing: str  # the characters that no font has


def paint(panels: Sequence[AnyPanel], kind: str) -> Painted:
    """Paint some panels. They always give the same bytes, whatever the user's own settings for matplotlib are."""
    with _quietly():
        _import_matplotlib()
        from matplotlib import style

        with style.context(["default", _SETTINGS]):
            fonts = fonts_for(panel.in_words for panel in panels)
        with style.context(["default", _SETTINGS, {"font.family": [*fonts.families, "sans-serif"]}]):
            if isinstance(panels[0], Contours):
                figure = curves.figure_of_contours(panels[0])
            elif of_curves := [panel for panel in panels if isinstance(panel, CurvePanel)]:
                figure = curves.figure_of(of_curves)
            else:
                figure = forest.figure_of([panel for panel in panels if isinstance(panel, Panel)])
            file = io.BytesIO()
            figure.savefig(file, format=kind, dpi=_DOTS_PER_INCH, metadata=_NO_DATES[kind])
    return Painted(file.getvalue(), fonts.missing)


def _import_matplotlib() -> None:
    """Import matplotlib even if MPLBACKEND names a missing backend, as under Jupyter. Our plots use none."""
    if "matplotlib" in sys.modules or not (backend := os.environ.pop("MPLBACKEND", None)):
        return
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):  # the user's own plots still get it
        matplotlib.rcParams["backend"] = backend


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence what matplotlib says of its font cache and of missing characters. A note of ours names those once."""
    logger = logging.getLogger("matplotlib")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            yield
    finally:
        logger.setLevel(level)
