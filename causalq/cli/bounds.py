"""`causalq bounds`."""

from __future__ import annotations

from typing import Any

import click

import causalq
from causalq.cli import options, output, shared
from causalq.cli.options import Settings
from causalq.render import as_json


@click.command(short_help="Bound an effect that is not identifiable.")
@options.query()
@click.option("--assume", multiple=True, metavar="TEXT", help="'b rises with a' or 'b falls with a'. Repeat it.")
@click.option("--witness", metavar="FOLDER", help="Save two models there that attain the ends of the one contrast.")
@options.comparisons()
@click.option("--data", metavar="FILE", help="Estimate the bounds from these data, with confidence limits.")
@options.data_layout()
@options.design()
@options.measurements()
@options.level()
@options.model()
@options.output_format("csv", "markdown")
@options.show_all()
def bounds(
    path: str,
    latent: list[str],
    target: Settings,
    data: str | None,
    numeric: list[str],
    cuts: dict[str, list[str]],
    regressions: tuple[str, ...],
    assume: tuple[str, ...],
    witness: str | None,
    style: str,
    whole: bool,
    **passed_on: Any,
) -> None:
    """Find the least and the most that P(target | given, do(treatments)) can be, and the same for its differences.

    The two are equal if the effect is identifiable.

    \b
    Examples:
      causalq bounds models/bow.yaml --do x --target y
      causalq bounds models/vitamin_a.yaml --data models/vitamin_a.csv \\
          --count children --assume "taken rises with assigned"
    """
    model = shared.load(path, latent, data, numeric=numeric, cuts=cuts, regressions=regressions)
    assumed = [options.composed(text) for text in assume]
    found = causalq.bounds(model, target, data=data, assume=assumed, witness=witness, **passed_on)
    output.print_notes(found.notes)
    if style == "json":
        output.print_json(as_json.bounds_json(found))
    elif style == "text":
        from causalq.render.text.bounds import write_bounds

        with output.page(whole) as page:
            write_bounds(page, found, witness)
    else:
        from causalq.render.as_table import bounds_table

        output.print_file(bounds_table(found, style))
