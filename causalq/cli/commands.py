"""Define every command but `eid`. Each imports what it needs when it runs."""

from typing import Any

import click

import causalq
from causalq.cli import options, output, shared
from causalq.cli.help import Grouped
from causalq.cli.options import NamedStates
from causalq.files import streams
lazy from causalq.api.arguments import check_outputs
lazy from causalq.api.data import prepared_sample, sample_query
lazy from causalq.checks.query import default_treatment_notes
lazy from causalq.results.model import core_of


@click.command(cls=Grouped, short_help="Write the whole analysis as one web page, to pass on.")
@options.query
@options.at
@options.among
@options.through
@options.policies
@options.using
@options.like
@options.assumptions
@options.population
@options.comparisons
@options.estimation()
@options.hidden_states
@options.max_memory
@options.output_file(required=True, text="The page to write, such as report.html.")
@options.model()
@options.output_format()
def report(saved: str, style: str, **flags: Any) -> None:
    """Write the answer, its plot, the graph, the formula, the assumptions and their tests, as one HTML file.

    If the effect is not identifiable, the page says why and gives bounds, and the exit status is still 0.

    \b
    Example:
      causalq report models/wisconsin.yaml --do M --target Y \\
          --data models/wisconsin.csv --count count -o report.html
    """
    model = shared.load(flags)
    output.print_saved(saved, causalq.report(model, saved, **flags), style)


@click.command(cls=Grouped, short_help="Give the formula of an effect or its hedge, or validate a file.")
@options.query
@options.among
@options.through
@options.policies
@options.measurements
@options.model()
@options.output_format()
@options.show_all
def check(style: str, whole: bool, **flags: Any) -> None:
    """Say whether the graph identifies an effect, and by which formula.

    If not, print the hedge and what would help, and exit with status 3.

    With no query, here or in the file, validate the file.

    \b
    Examples:
      causalq check models/napkin.yaml --do x --target y
      causalq check models/ladder.yaml
    """
    name = "The model" if flags["path"] == "-" else flags["path"]
    model = shared.load(flags)
    if not any(flags.values()) and not model.query:
        output.print_result(causalq.validate(model), style, whole, name=name)
        return
    verdict = causalq.check(model, **flags)
    output.print_notes(default_treatment_notes(core_of(model), verdict.query))
    shared.print_verdict(model, verdict, style, whole)


@click.command(cls=Grouped, short_help="Compare elimination orders by their binary width.")
@options.query
@click.option("--order", "orders", multiple=True, metavar="A,B,C", help="An order to compare. Repeat it for more.")
@click.option("--exact", is_flag=True, help="Search for the narrowest order, and prove it so.")
@options.measurements
@options.model()
@options.output_format()
@options.show_all
def width(orders: tuple[str, ...], style: str, whole: bool, **flags: Any) -> None:
    """Show what a query costs under your elimination orders and the built-in ones, step by step.

    The binary width is log2 of the most q numbers that one step recomputes.

    \b
    Example:
      causalq width models/ladder.yaml --target x5 --order x4,x3,x2,x1 --exact
    """
    model = shared.load(flags)
    with shared.hedge_printed(model, flags, style, whole):
        own = [options.names_in("--order", order) for order in orders]
        output.print_result(causalq.width(model, orders=own, **flags), style, whole)


@click.command(cls=Grouped, short_help="List the heads and tails that q needs, or print a template.")
@click.option("--template", is_flag=True, help="Print a valid model with every table in place, to edit.")
@options.measurements
@options.model()
@options.output_format()
@options.show_all
def params(template: bool, style: str, whole: bool, **flags: Any) -> None:
    """List the graph's intrinsic sets, with their heads, tails and numbers of parameters.

    \b
    Examples:
      causalq params models/ladder.yaml
      causalq params models/bow.yaml --template
    """
    model = shared.load(flags)
    if template:
        output.print_file(causalq.template(model, format="json" if style == "json" else "yaml"))
    else:
        output.print_result(causalq.params(model), style, whole)


@click.command(cls=Grouped, short_help="Bound an effect that is not identifiable.")
@options.query
@options.assumptions
@click.option(
    "--doubt",
    metavar="ARROW",
    callback=options.one_text,
    help="Allow an arrow that the graph lacks: 'z -> y'.",
)
@click.option(
    "--share",
    type=float,
    metavar="S",
    help="The share of the units that may use that arrow. [default: a curve over all]",
)
@options.comparisons
@options.file("--data", text="Estimate the bounds from these data, with confidence limits.")
@options.data_layout
@options.design
@options.missing()
@options.measurements
@options.level
@options.max_memory
@options.plot
@options.model()
@options.output_format("csv", "markdown")
@options.show_all
def bounds(style: str, whole: bool, **flags: Any) -> None:
    """Find the least and the most that P(outcome | do(treatment)) can be, and the same for its differences.

    The two are equal if the effect is identifiable.

    \b
    Examples:
      causalq bounds models/bow.yaml --do x --target y
      causalq bounds models/vitamin_a.yaml --data models/vitamin_a.csv \\
          --count children --assume "taken rises with assigned"
    """
    model = shared.load(flags)
    output.print_result(causalq.bounds(model, **flags), style, whole, witness=flags["witness"])


@click.command(cls=Grouped, short_help="Estimate an effect by an instrumental variable (LATE).")
@options.variables("--target", "Y", "The outcome: y, or y=1 for the probability of one value.")
@options.variables("--do", "X", "The treatment.")
@options.variables("--given", "C", "Baseline subgroups: c for each subgroup, c=1 for one.")
@options.at
@options.using
@click.option(
    "--mean", is_flag=True, help="For the time to an event, give the restricted mean survival time (RMST) too."
)
@options.estimation("doubly-robust or regression. [default: doubly-robust if instrument and treatment are binary]")
@options.plot
@options.model()
@options.output_format("csv", "markdown")
@options.show_all
def iv(style: str, whole: bool, **flags: Any) -> None:
    """Estimate the local average treatment effect (LATE) by instruments, with the covariates that the graph requires.

    The confidence interval holds for a weak instrument too. If the graph does not bear an instrument out, print the
    open path, and exit with status 3.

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


@click.command(cls=Grouped, short_help="Split an effect into its natural direct and indirect effects.")
@options.query
@options.at
@options.through
@options.population
@options.comparisons
@options.estimation()
@options.hidden_states
@options.max_memory
@options.plot
@options.model()
@options.output_format("csv", "markdown")
@options.show_all
def mediate(style: str, whole: bool, **flags: Any) -> None:
    """Compute the total effect of a treatment, and its natural direct and indirect parts.

    If the graph does not identify them, say why, and exit with status 3.

    \b
    Example:
      causalq mediate models/training.yaml --do course --through skill --target job
    """
    model = shared.load(flags)
    with shared.hedge_printed(model, flags, style, whole):
        output.print_result(causalq.mediate(model, **flags), style, whole)


@click.command(cls=Grouped, short_help="Assess hidden confounding: robustness values and E-values.")
@options.query
@options.at
@options.among
@options.through
@options.policies
@options.like
@options.population
@options.comparisons
@options.estimation()
@options.hidden_states
@options.max_memory
@options.file("--plot", text="Plot the estimate for each strength of a hidden cause: .svg, .png or .pdf.")
@options.model()
@options.output_format()
@options.show_all
def sensitivity(style: str, whole: bool, **flags: Any) -> None:
    """List the missing edges that would each make an effect unidentifiable.

    With data, say how strong a hidden confounder would have to be to explain the estimate away: its robustness value,
    and for a risk ratio its E-value.

    \b
    Examples:
      causalq sensitivity models/napkin.yaml --do x --target y
      causalq sensitivity models/nhefs.yaml --data models/nhefs.csv --like age
    """
    model = shared.load(flags)
    with shared.hedge_printed(model, flags, style, whole):
        output.print_result(causalq.sensitivity(model, **flags), style, whole)


_NOT_WRITTEN = (
    "parquet feather arrow xlsx xls ods dta sav zsav sas7bdat xpt rds rda rdata yaml yml zip zst lzma lz4 7z tar"
)


@click.command(cls=Grouped, short_help="Fit a graph to data, and test how well it fits.")
@options.model("GRAPH")
@click.argument("data", shell_complete=options.complete_files)
@options.data_layout
@options.method("likelihood, or hidden-causes. [default: likelihood, unless size or missing values need the other]")
@options.hidden_states
@options.missing()
@click.option("--seed", type=int, metavar="S", help="The random seed of EM's starts.")
@options.measurements
@options.output_file(metavar="MODEL", text="Save the fitted model.")
@options.output_format()
@options.show_all
def fit(saved: str | None, style: str, whole: bool, **flags: Any) -> None:
    """Find the maximum-likelihood q of GRAPH for DATA: CSV, TSV, Parquet, xlsx, Stata, SPSS, SAS or R.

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


@click.command(cls=Grouped, short_help="Write a model as YAML, JSON, dagitty, DOT or BIF.")
@options.output_file(required=True, text="Its extension names the format; - prints YAML.")
@click.option("--q", "as_q", is_flag=True, help="Write the latent projection, with its q tables.")
@options.measurements
@options.model()
@options.output_format()
def convert(saved: str, as_q: bool, style: str, **flags: Any) -> None:
    """Write MODEL in another format: .yaml, .json, .dagitty, .dot or .bif. A note names whatever that cannot hold.

    \b
    Examples:
      causalq convert models/napkin.yaml -o napkin.dagitty
      causalq convert models/figure2a.yaml --q -o projected.yaml
    """
    output.print_saved(saved, causalq.save(shared.load(flags), saved, q=as_q), style)


@click.command(cls=Grouped, short_help="Draw the graph as SVG, PNG or PDF.")
@options.output_file(required=True, text="Its extension names the format; - prints SVG.")
@options.query
@options.measurements
@options.model()
@options.output_format()
def draw(saved: str, style: str, **flags: Any) -> None:
    """Draw the graph as .svg, .png or .pdf. With a query, mark it, and V* or the hedge.

    \b
    Example:
      causalq draw models/napkin.yaml --do x --target y -o napkin.svg
    """
    model = shared.load(flags)
    causalq.draw(model, saved, **flags)
    output.print_saved(saved, (), style)
