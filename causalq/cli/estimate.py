"""Define `causalq estimate`."""

from typing import Any

import click

import causalq
from causalq.cli import options, output, shared
from causalq.cli.help import Grouped
lazy from causalq.api.estimates import answer_to, prepared
lazy from causalq.results.effect import model_to_save


@click.command(cls=Grouped, short_help="Estimate an effect (ATE, ATT, ...) from a raw data file.")
@options.query
@options.names("--adjust", "All the confounders. A * matches any letters, as in 'smoke*'.")
@click.option("--randomized", "--randomised", is_flag=True, help="The treatment was assigned at random.")
@click.option("--duration", metavar="COLUMN", callback=options.one_text, help="The outcome is an event, at this time.")
@options.texts("--censored", "VALUE", "The outcome's value for a censored unit. Repeat it. [default: 0]")
@click.option("--entry", metavar="COLUMN", callback=options.one_text, help="A unit is at risk from this time on.")
@options.at
@options.among
@options.population
@options.policies
@options.file("--cases", text="Answer for each row of this file, which has the values of the --given variables.")
@options.comparisons
@options.estimation(options.METHODS_OF_ESTIMATE, missing_by_default="impute")
@options.hidden_states
@click.option("--order", multiple=True, metavar="A,B,C", help="Sum variables out in this order.")
@options.max_memory
@options.file("--report", text="Write the whole analysis as a web page, such as report.html.")
@options.file("--save-model", text="Write the graph, types, definitions, filter and query, for other commands.")
@options.output_file(text="Save the result's q as a model file.")
@options.plot
@options.odds_ratio
@options.model("[MODEL]", required=False)
@options.output_format("csv", "markdown")
@options.show_all
def estimate(path: str | None, saved: str | None, style: str, whole: bool, odds_ratio: bool, **flags: Any) -> None:
    """Estimate the effect of a treatment on an outcome, with its confidence interval, from a raw data file.

    Say why the groups can be compared: --adjust names all the confounders, or the treatment is --randomized, or a MODEL
    has the graph. Each column's type is read from the data, and the method is AIPW with cross-fitting (doubly robust).

    The estimand is the average treatment effect (ATE). For the ATT, add --among with the treated value, as in x=1.

    \b
    Examples:
      causalq estimate --data models/nhefs.csv --treatment qsmk \\
          --outcome wt82_71 --adjust 'sex,age,smoke*' --report nhefs.html
      causalq estimate --data models/nhefs.csv --treatment qsmk \\
          --outcome death --duration survtime --adjust sex --where 'age < 40'
    """
    shared.refuse_to_save_cases(saved, flags)
    shared.check_inputs(path, flags)
    flags["order"] = options.names_in("--order", *flags["order"]) if flags["order"] else None
    flags["censored"] = [value for text in flags["censored"] for value in text.split(",")] or None
    call = prepared(flags | {"model": path})
    shared.check_saved_model(call.model, saved, flags)
    with shared.hedge_printed(call.model, call.arguments, style, whole):
        result = answer_to(call)
        if saved and isinstance(result, causalq.Effect):
            output.print_notes(causalq.save(model_to_save(result), saved))
        output.print_result(result, style, whole, odds_ratios=odds_ratio, notes_last=True)
