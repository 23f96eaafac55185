"""Handle the `plot` argument of the functions that give numbers."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from causalq.api.arguments import Arguments, check_outputs
from causalq.errors import InputError
from causalq.files import outputs, streams
from causalq.results.deferred import with_fields
from causalq.results.model import Model, core_of
from causalq.results.sheet import Tabled
from causalq.words import shown
lazy from causalq.render.plots.painting import paint
lazy from causalq.render.plots.panels import panels_of

if TYPE_CHECKING:
    from causalq.results.instrumental import InstrumentalEffect
    from causalq.results.sensitivity import Sensitivity


def picture_kind(path: streams.Path) -> str:
    kind = streams.extension(path)
    if kind not in ("svg", "png", "pdf"):
        raise InputError(f"{streams.label(path)}: the extension names no picture format; use .svg, .png or .pdf")
    return kind


def plotted[Plottable: "Tabled | Sensitivity | InstrumentalEffect"](
    answer: Callable[[], Plottable], model: Model, arguments: Arguments
) -> Plottable:
    """Return the answer, with any plot of it written. A file name that will not do is refused before the work."""
    path = arguments["plot"]
    check_outputs(model, path, arguments)
    if path is None:
        return answer()
    if path == "-":
        raise InputError("the plot needs a file name, since the result goes to standard output")
    kind = picture_kind(path)
    with outputs.together():
        result: Plottable = answer()
        content, missing = paint(panels_of(result, core_of(model).labels), kind)
        outputs.write(path, content)
    if not missing or kind == "svg":
        return result
    note = f"no font here has {shown(missing, 20)}, so the plot shows boxes in their place; an SVG keeps them as text"
    return with_fields(result, notes=(*result.notes, note))
