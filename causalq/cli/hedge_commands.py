"""Define `causalq bounds` and `causalq iv`, which are for an effect that the graph does not identify."""

from __future__ import annotations

from typing import Any

import click

import causalq
from causalq.cli import options, output, shared
from causalq.cli.help import Grouped


@click.command(cls=Grouped, short_help="Bound an effect that is not identifiable.")
@options.query
@options.assumptions
@click.option(
    "--doubt",
    metavar="ARROW",
    callback=options.one_text,
    help="Allow an arrow that the graph lacks: 'z -> y'.",
)
@click.option("--share", type=float, metavar="S", help="Of the units, that may use it. [default: a curve over all]")
@options.comparisons
@options.file("--data", text="Estimate the bounds from these data, with confidence limits.")
@options.data_layout
@options.design
@options.measurements
@options.level
@options.max_memory
@options.plot
@options.model()
@options.output_format("csv", "markdown")
@options.show_all
def bounds(style: str, whole: bool, **flags: Any) -> None:
    """Find the least and the most that P(target | given, do(treatments)) can be, and the same for its differences.

    The two are equal if the effect is identifiable.

    \b
    Examples:
      causalq bounds models/bow.yaml --do x --target y
      causalq bounds models/vitamin_a.yaml --data models/vitamin_a.csv \\
          --count children --assume "taken rises with assigned"
    """
    model = shared.load(flags)
    output.print_result(causalq.bounds(model, **flags), style, whole, witness=flags["witness"])


@click.command(cls=Grouped, short_help="Estimate an effect by an instrument.")
@options.variables("--target", "Y", "The outcome: y, or y=1 for one state's chance.")
@options.variables("--do", "X", "The treatment.")
@options.using
@options.estimation("doubly-robust or regression. [default: doubly-robust if instrument and treatment are binary]")
@options.model()
@options.output_format()
@options.show_all
def iv(style: str, whole: bool, **flags: Any) -> None:
    """Estimate an effect by instruments, with the covariates that the graph requires.

    The interval holds for a weak instrument too. If the graph does not bear an instrument out, print the open path,
    and exit with status 3.

    \b
    Example:
      causalq iv models/vitamin_a.yaml --data models/vitamin_a.csv --count children
    """
    model = shared.load(flags)
    try:
        output.print_result(causalq.iv(model, **flags), style, whole)
    except causalq.NotIdentifiableError as error:
        if style == "json":
            output.print_json({"identifiable": False, "reason": str(error), "open_paths": getattr(error, "paths", ())})
        else:
            with output.page(whole) as page:
                page.heading("No estimate by an instrument", "bold red")
                page.say(f"Here {error}.")
        raise click.exceptions.Exit(error.exit_status) from None
