"""Define `causalq eid`."""

from collections.abc import Mapping
from typing import Any

import click

import causalq
from causalq.cli import options, output, shared
from causalq.cli.help import Grouped
from causalq.results.deferred import is_pending
lazy from causalq.api.effects import case_stream
lazy from causalq.pipeline.exact import TOO_MANY_HEADS
lazy from causalq.render.as_json import json_pieces
lazy from causalq.render.as_table import table_pieces
lazy from causalq.results.effect import model_to_save


@click.command(cls=Grouped, short_help="Compute or estimate P(y | do(x)) in any graph.")
@options.query
@options.at
@options.among
@options.population
@options.policies
@options.file("--cases", text="Answer for each row of this file, which has the values of the --given variables.")
@options.comparisons
@options.estimation()
@options.hidden_states
@click.option("--order", multiple=True, metavar="A,B,C", help="Sum variables out in this order.")
@options.max_memory
@options.output_file(text="Save the result as a model file.")
@options.plot
@options.odds_ratio
@options.model()
@options.output_format("csv", "markdown")
@options.show_all
def eid(saved: str | None, style: str, whole: bool, odds_ratio: bool, **flags: Any) -> None:
    """Give P(outcome | do(treatment)) in the graph of MODEL, by the EID algorithm.

    With --data, estimate it and the treatment effect, with confidence intervals. With no data, compute it exactly from
    the model's own numbers. If the graph does not identify the effect, print the hedge that proves so, and exit with
    status 3.

    For a raw file, 'causalq estimate' has better defaults: it reads the columns' types, and is doubly robust.

    \b
    Examples:
      causalq eid models/ladder.yaml --do x3 --target x5
      causalq eid models/wisconsin.yaml --do M=1 --target Y --given X
      causalq eid models/wisconsin.yaml --do M --target Y \\
          --data models/wisconsin.csv --count count
      causalq eid models/nhefs.yaml --data models/nhefs.csv
    """
    shared.refuse_to_save_cases(saved, flags)
    model = shared.load(flags)
    shared.check_saved_model(model, saved, flags)
    flags["order"] = options.names_in("--order", *flags["order"]) if flags["order"] else None
    with shared.hedge_printed(model, flags, style, whole):
        if flags["cases"] is not None:
            _print_cases(model, flags, style, whole)
            return
        effect = causalq.eid(model, **flags)
        if saved:
            output.print_notes(causalq.save(model_to_save(effect), saved))
        if style == "json" and is_pending(effect) and effect.q is None:
            output.print_notes([TOO_MANY_HEADS])
        output.print_result(effect, style, whole, odds_ratio)


def _print_cases(model: causalq.Model, flags: Mapping[str, Any], style: str, whole: bool) -> None:
    """Print each piece as it comes, and let it go."""
    stream = case_stream(model, flags)
    try:
        if style == "text":
            from causalq.render.text.effect import write_cases

            with output.page(whole) as page:
                write_cases(page, stream)
        else:
            for text in json_pieces(stream) if style == "json" else table_pieces(stream, style):
                output.print_file(text)
    except causalq.InputError as error:
        if not stream.count:
            raise
        raise causalq.InputError(f"{error}. The output stops short, after case {stream.count:,} at most") from None
    output.print_notes(stream.notes)
