"""Show a result as its command prints it or as a notebook shows it, and a model as its graph."""

from base64 import b64encode
from contextlib import suppress
from functools import partial
from typing import Any

from causalq.errors import CausalqError
from causalq.render.text.effect import write_effect_tables, write_method
from causalq.render.text.page import write_result
from causalq.render.text.terminal import Terminal
from causalq.results.bounds import Bounds
from causalq.results.effect import Effect
from causalq.results.keywords import in_keywords
from causalq.results.mediation import Mediation
from causalq.results.model import Model, core_of
lazy from causalq.render.pictures.marks import marks_for
lazy from causalq.render.pictures.picture import picture
lazy from causalq.render.plots.painting import paint
lazy from causalq.render.plots.panels import panels_of
lazy from causalq.render.web.blocks import Blocks, rendered

_WAY_TO_ALL = "the result's fields have"
_MOST_NODES_AND_EDGES = 600  # drawn unasked; a larger graph takes seconds, and could not be read


def as_text(result: Any) -> str:
    page = Terminal(way_to_all=_WAY_TO_ALL)
    page.reworded = partial(in_keywords, loads=True)
    write_result(page, result)
    page.blank()
    for note in getattr(result, "notes", ()):
        page.say(note, bullet="note: ")
    return page.text().rstrip("\n")


def as_html(result: Any) -> str:
    page = Blocks(_WAY_TO_ALL)
    page.reworded = partial(in_keywords, loads=True)
    if _is_effect_with_table(result) and result.graph is None:
        write_effect_tables(page, result)
        write_method(page, result)
    else:
        write_result(page, result)
    return rendered("notebook.html", plots=_plots(result), blocks=page.blocks, notes=getattr(result, "notes", ()))


def _is_effect_with_table(result: object) -> bool:
    return isinstance(result, Effect) and (result.p is not None or bool(result.means))


def _plots(result: Any) -> list[tuple[str, str]]:
    """Return the plots as images with their text alternatives, since sites that show notebooks drop SVG elements."""
    if not (
        isinstance(result, Bounds | Mediation)
        or _is_effect_with_table(result)
        or bool(getattr(result, "robustness", None))
    ):
        return []
    return [(b64encode(paint([panel], "svg").content).decode(), panel.in_words) for panel in panels_of(result)]


def as_svg(model: Model) -> str | None:
    """Draw a model's graph; or return None, which leaves a notebook to show the model's one line."""
    core = core_of(model, selected_too=True)
    graph = core.full_graph
    if core.waves or len(graph.nodes) + len(graph.directed) + len(graph.bidirected) <= _MOST_NODES_AND_EDGES:
        with suppress(CausalqError):
            return picture(core, marks_for(core, model.query), "svg").decode()
    return None
