"""`causalq bounds`."""

from __future__ import annotations

from typing import Any

import click

import causalq
from causalq.cli import options, output, shared
from causalq.cli.help import Grouped
from causalq.cli.options import Settings
from causalq.render import as_json


@click.command(cls=Grouped, short_help="Bound an effect that is not identifiable.")
@options.query()
@options.assumptions()
@options.comparisons()
@options.file("--data", text="Estimate the bounds from these data, with confidence limits.")
@options.data_layout()
@options.design()
@options.measurements()
@options.level()
@options.max_memory()
@options.plot()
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
    found = causalq.bounds(model, target, data=data, witness=witness, **passed_on)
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
