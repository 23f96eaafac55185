"""`causalq mediate`."""

from __future__ import annotations

from typing import Any

import click

import causalq
from causalq.cli import options, output, shared
from causalq.cli.help import Grouped
from causalq.cli.options import Settings
from causalq.render import as_json


@click.command(cls=Grouped, short_help="Split an effect into its direct and indirect parts.")
@options.query()
@options.through()
@options.comparisons()
@options.estimation()
@options.max_memory()
@options.plot()
@options.model()
@options.output_format("csv", "markdown")
@options.show_all()
def mediate(
    path: str,
    latent: list[str],
    target: Settings,
    do: Settings,
    given: Settings,
    through: list[str],
    data: str | None,
    numeric: list[str],
    cuts: dict[str, list[str]],
    regressions: tuple[str, ...],
    style: str,
    whole: bool,
    **passed_on: Any,
) -> None:
    """Compute the total effect of a treatment, and its natural direct and indirect parts.

    If the graph does not identify them, say why, and exit with status 3.

    \b
    Example:
      causalq mediate models/training.yaml --do course --through skill --target job
    """
    model = shared.load(path, latent, data, numeric=numeric, cuts=cuts, regressions=regressions)
    with shared.hedge_printed(model, target, do, given, style, whole, any_states=data is not None, through=through):
        found = causalq.mediate(model, target, do=do, through=through, given=given, data=data, **passed_on)
    output.print_notes(found.notes)
    if style == "json":
        output.print_json(as_json.mediation_json(found))
    elif style == "text":
        from causalq.render.text.mediation import write_mediation

        with output.page(whole) as page:
            write_mediation(page, found)
    else:
        from causalq.render.as_table import mediation_table

        output.print_file(mediation_table(found, style))
