"""Define `causalq fit`, `sample` and `constraints`, which go between a model and data."""

from __future__ import annotations

from typing import Any

import click

import causalq
from causalq.cli import completion, options, output, shared
from causalq.cli.help import Grouped
from causalq.cli.options import NamedStates
from causalq.files import streams

_NOT_WRITTEN = (
    "parquet feather arrow xlsx xls ods dta sav zsav sas7bdat xpt rds rda rdata yaml yml zip zst lzma lz4 7z tar"
)


@click.command(cls=Grouped, short_help="Fit a graph to data, and test how well it fits.")
@options.model("GRAPH")
@click.argument("data", shell_complete=completion.files)
@options.data_layout
@options.method("likelihood, or hidden-causes. [default: likelihood, unless size or gaps need the other]")
@options.hidden_states
@options.missing
@click.option("--seed", type=int, metavar="S", help="Of EM's starts.")
@options.measurements
@options.output_file(metavar="MODEL", text="Save the fitted model.")
@options.output_format()
@options.show_all
def fit(saved: str | None, style: str, whole: bool, **flags: Any) -> None:
    """Find the maximum-likelihood q of GRAPH for DATA: CSV, TSV, Parquet, xlsx, Stata or SPSS.

    \b
    Example:
      causalq fit models/wisconsin.yaml models/wisconsin.csv --count count
    """
    model = shared.load(flags)
    shared.check_saved_model(model, saved, flags)
    result = causalq.fit(model, **flags)
    if saved:
        output.print_notes(causalq.save(result.model, saved))
    output.print_result(result, style, whole)


@click.command(cls=Grouped, short_help="Draw simulated rows from a model, as CSV.")
@click.option("-n", "--rows", type=int, required=True, metavar="ROWS", help="How many rows to draw.")
@click.option("--seed", type=int, metavar="S", help="The same seed gives the same rows.")
@options.variables("--do", "X=STATE", "Draw under this intervention.")
@options.names("--target", "Draw only these variables. [default: all that are observed]")
@options.output_file(default="-", text="Write here: .csv, .tsv or .json, perhaps with .gz, .bz2 or .xz.")
@options.model()
@options.output_format("csv")
def sample(
    rows: int, seed: int | None, do: NamedStates, target: list[str], saved: str, style: str, **flags: Any
) -> None:
    """Draw rows from a model's distribution, or from the one that an intervention gives it.

    \b
    Example:
      causalq sample models/front_door.yaml -n 5 --seed 1 --do tar=yes
    """
    from causalq.api.arguments import check_outputs
    from causalq.api.samples import prepared_sample, sample_query

    kind = streams.extension(saved)
    if kind in _NOT_WRITTEN.split():
        raise causalq.InputError(f"{saved}: rows cannot be written as .{kind}; use .csv, .tsv or .json")
    model = shared.load(flags)
    check_outputs(model, saved, {})
    query = sample_query(model, do, target)
    with shared.hedge_printed(model, {"target": query.target, "do": do}, style):
        drawn = prepared_sample(model, query, rows, seed)
    output.write_pieces(drawn.text("json" if style == "json" else kind), saved)
    output.print_notes(drawn.notes())


@click.command(cls=Grouped, short_help="List what the graph implies for the data, and test it.")
@options.file("--data", text="Test each constraint on these data.")
@options.data_layout
@options.measurements
@options.model()
@options.output_format()
@options.show_all
def constraints(style: str, whole: bool, **flags: Any) -> None:
    """List the conditional independences and Verma constraints of the graph. With data, test each, worst first.

    \b
    Examples:
      causalq constraints models/verma.yaml
      causalq constraints models/wisconsin.yaml \\
          --data models/wisconsin.csv --count count
    """
    model = shared.load(flags)
    output.print_result(causalq.constraints(model, **flags), style, whole)
