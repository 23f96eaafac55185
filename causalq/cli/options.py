"""Define the options that several commands share, and their completion in a shell."""

import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar
from unicodedata import normalize

import click

import causalq
from causalq.data.study import LEARNERS, MISSING_VALUES
from causalq.errors import InputError
from causalq.estimators.methods import METHODS
from causalq.model.notation import parse_settings, quoted
from causalq.words import listing, shown
lazy from causalq.api.arguments import policies_in

if TYPE_CHECKING:
    from click.shell_completion import CompletionItem


# Offer a shell files and the model's variables at the tab key.


def complete_files(context: click.Context, parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    return click.Path().shell_complete(context, parameter, typed)


def complete_variables(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
    """Complete the last name of a comma list. A name that a shell would read as more than a word is not offered."""
    earlier = typed[: typed.rfind(",") + 1]
    offers = (earlier + name for name in _names(context) if name == quoted(name) and _is_a_word(name))
    return [offer for offer in offers if offer.startswith(typed)]


def _is_a_word(name: str) -> bool:
    return all(letter.isalnum() or letter in "_.-" for letter in name)


def _names(context: click.Context) -> Iterator[str]:
    # While a flag waits for its value, click has not yet given the model's argument its place.
    path = context.params.get("path") or next(iter(context.args), None)
    if isinstance(path, str) and os.path.isfile(path):
        try:
            yield from causalq.load(path).variables
        except causalq.CausalqError:
            return


Command = TypeVar("Command", bound=Callable[..., Any])
NamedStates = dict[str, str | None]
_OTHER_NAMES = {"--do": "--treatment", "--target": "--outcome"}


def composed(value: str) -> str:
    """Compose an argument's accents, as in files. Under an ASCII locale, Python hands their bytes over undecoded."""
    return normalize("NFC", value.encode("utf-8", "surrogateescape").decode("utf-8", "replace"))


def one_text(context: click.Context, option: click.Parameter, value: str | None) -> str | None:
    return None if value is None else composed(value)


def _parsed(value: str) -> list[tuple[str, str | None]]:
    return parse_settings(composed(value))


def settings_of(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> NamedStates:
    settings: NamedStates = {}
    for value in values:
        for name, state in _parsed(value):
            if settings.setdefault(name, state) != state:
                raise InputError(f"{option.opts[0]} names {shown(name)} twice; give it one value, or none for all")
    return settings


def names_in(flag: str, *values: str) -> list[str]:
    settings = [setting for value in values for setting in _parsed(value)]
    for name, state in settings:
        if state is not None:
            raise InputError(
                f"{flag} takes names and no values, so not {name}={state}; put a name that holds = in double quotes"
            )
    return [name for name, _ in settings]


def _stacked(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _spellings(flag: str) -> list[str]:
    return [flag, _OTHER_NAMES[flag], flag[2:]] if flag in _OTHER_NAMES else [flag]


def variables(flag: str, metavar: str, text: str) -> Callable[[Command], Command]:
    return click.option(
        *_spellings(flag),
        multiple=True,
        metavar=metavar,
        callback=settings_of,
        shell_complete=complete_variables,
        help=text,
    )


def file(*flags: str, text: str, metavar: str = "FILE", **more: Any) -> Callable[[Command], Command]:
    return click.option(*flags, metavar=metavar, shell_complete=complete_files, help=text, **more)


def output_file(text: str, **more: Any) -> Callable[[Command], Command]:
    return file("-o", "--output", "saved", text=text, **more)


def output_format(*more: str) -> Callable[[Command], Command]:
    styles = ["text", "json", *more]
    choice = click.Choice(styles, case_sensitive=False)
    text = f"Print {listing(styles, last='or')}. [default: text]"
    return click.option("--format", "style", type=choice, default="text", metavar="STYLE", help=text)


def names(flag: str, text: str) -> Callable[[Command], Command]:
    return click.option(
        *_spellings(flag),
        multiple=True,
        metavar="A,B",
        callback=lambda _, __, values: names_in(flag, *values),
        shell_complete=complete_variables,
        help=text,
    )


def texts(flag: str, metavar: str, text: str) -> Callable[[Command], Command]:
    return click.option(
        flag, multiple=True, metavar=metavar, callback=lambda _, __, values: tuple(map(composed, values)), help=text
    )


def model(metavar: str = "MODEL", required: bool = True) -> Callable[[Command], Command]:
    return _stacked(
        click.argument("path", metavar=metavar, required=required, shell_complete=complete_files),
        names("--latent", "Hide these variables too."),
    )


def _lists_of(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> dict[str, list[str]]:
    """Read some numbers for each variable, as in `age=30,50,bmi=25`."""
    cuts: dict[str, list[str]] = {}
    flag = option.opts[0]
    noun = "cuts" if option.name == "cuts" else "values"
    for value in values:
        points = None
        for word, first in _parsed(value):
            if first is not None:
                if word in cuts:
                    raise InputError(f"{flag} names {shown(word)} twice; give all its {noun} at once: {word}=30,50")
                points = cuts[word] = [first]
            elif points is None:
                raise InputError(f"{flag} needs a variable and its {noun}, as in {flag} age=30,50; not {shown(value)}")
            else:
                points.append(word)
    return cuts


def level_of(context: click.Context, option: click.Parameter, text: str) -> float:
    """Read a confidence level, where 0.95, 95 and 95% are the same."""
    try:
        number = float(text.strip().removesuffix("%"))
    except ValueError:
        raise InputError(f"the level {shown(text)} is not a number; write one such as 0.95") from None
    return number / 100 if "%" in text or 50 <= number < 100 else number


def _policies_of(context: click.Context, option: click.Parameter, path: str | None) -> object:
    """Read a policies file once, since it may be a pipe, and a refusal needs it again."""
    if path is None or context.resilient_parsing:
        return None

    return policies_in(path)


# What only YAML and JSON can declare. A command passes these on to `shared.load`.
measurements = _stacked(
    names("--numeric", "Treat these variables as numeric (continuous)."),
    names("--categorical", "These numbers are codes, such as ids of sites."),
    click.option(
        "--cuts",
        multiple=True,
        metavar="A=1,2",
        callback=_lists_of,
        help="Cut a numeric variable into categories. Repeat it.",
    ),
    click.option(
        "--regression",
        "regressions",
        multiple=True,
        metavar="FORMULA",
        help="Such as 'y ~ x * sex + spline(age)'. Repeat it.",
    ),
)


def missing(default: str = "drop", imputes: bool = False) -> Callable[[Command], Command]:
    ways = "'drop' uses the complete cases; 'available' fits each variable from the rows that are complete for it"
    ways += "; 'impute' uses every row, by multiple imputation" * imputes
    return click.option(
        "--missing",
        type=click.Choice(MISSING_VALUES, case_sensitive=False),
        default=default,
        metavar="HOW",
        help=f"Missing values: {ways}. [default: {default}]",
    )


design = _stacked(
    click.option("--weights", metavar="COLUMN", help="The column of sampling weights."),
    click.option("--cluster", metavar="COLUMN", help="Rows that share a value here are not independent."),
    click.option("--strata", metavar="COLUMN", help="The strata of a survey. Any clusters are nested in them."),
)

population = _stacked(
    click.option(
        "--population",
        default="all",
        metavar="WHO",
        help="'overlap' weights each unit by e (1 - e), for its propensity score e (ATO). [default: all]",
    ),
    click.option(
        "--trim", type=float, metavar="E", help="Ask about the units with a propensity score from E to 1 - E."
    ),
)

data_layout = _stacked(
    click.option("--count", metavar="COLUMN", help="The column that says how many units each row stands for."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook, or the table of an R or .xpt file."),
    click.option("--id", metavar="COLUMN", help="The unit, where it has a row for each wave or spell."),
    click.option("--time", metavar="COLUMN", help="The wave (time point) of each such row."),
    click.option(
        "--na",
        multiple=True,
        metavar="CODE",
        help="A code for a missing value: -99, or age=99 for one column. Repeat it.",
    ),
    texts("--where", "SQL", "Keep these rows, as in \"age >= 40 and sex = 'F'\". Repeat it."),
    texts("--define", "NAME=SQL", "A new column, as in 'bmi = weight / height ** 2'. Repeat it."),
)

level = click.option(
    "--level", default="0.95", metavar="L", callback=level_of, help="The confidence level. [default: 0.95]"
)

comparisons = _stacked(
    click.option("--mean", is_flag=True, help="Give the outcome's mean too; for the time to an event, the RMST."),
    click.option("--reference", metavar="STATE", help="Compare with the treatments at this value, or at a=0,b=0."),
)

query = _stacked(
    variables("--target", "Y", "The outcomes: y, or y=1 for one value. Repeat it, or give a comma list."),
    variables("--do", "X", "The treatments: x for every value, x=1 for one."),
    variables("--given", "Z", "Subgroups (CATE), or conditioning variables, written in the same way."),
)

show_all = click.option("--all", "whole", is_flag=True, help="Do not cut long text output.")

assumptions = _stacked(
    texts("--assume", "TEXT", "For bounds: 'b rises with a' or 'b falls with a'. Repeat it."),
    file("--witness", metavar="FOLDER", text="Save two models there that attain the ends of the bounds."),
)

at = click.option(
    "--at",
    multiple=True,
    metavar="X=1,2",
    callback=_lists_of,
    help=(
        "The doses of a dose-response curve, the values of a numeric --given, or the times of a survival curve. "
        "[default: a grid]"
    ),
)
plot = file("--plot", text="Plot the numbers and their differences: .svg, .png or .pdf.")
odds_ratio = click.option("--odds-ratio", is_flag=True, help="Print odds ratios too.")
among = variables("--among", "X=STATE", "The effect in the treated (ATT), as in x=1; or in the untreated (ATU).")
through = names("--through", "The mediators.")
using = names("--using", "The instruments. [default: those that the graph has]")
like = names("--like", "Compare a hidden confounder with these covariates. [default: the strongest]")
policies = file(
    "--policies", callback=_policies_of, text="Treatment rules (dynamic regimes) to compare, in place of --do."
)

_NAMES = "doubly-robust (or aipw), regression (or g-formula), likelihood, frequencies or hidden-causes."
_METHODS = f"{_NAMES} [default: likelihood, unless numeric variables, formulas or size need another]"
METHODS_OF_ESTIMATE = f"{_NAMES} [default: doubly-robust, where it can answer]"


def method(text: str) -> Callable[[Command], Command]:
    def complete(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
        return [name for name in METHODS if name.startswith(typed)]

    return click.option("--method", metavar="NAME", shell_complete=complete, help=text)


def estimation(methods: str = _METHODS, missing_by_default: str = "drop") -> Callable[[Command], Command]:
    return _stacked(
        file("--data", text="Estimate the effect from these data, with confidence intervals."),
        data_layout,
        method(methods),
        click.option(
            "--learner",
            type=click.Choice(LEARNERS, case_sensitive=False),
            metavar="NAME",
            help="For doubly-robust, what fits a variable with no formula: flexible, or linear. [default: flexible]",
        ),
        design,
        missing(missing_by_default, imputes=True),
        click.option("--imputations", type=int, metavar="M", help="How many to draw. [default: chosen by the data]"),
        click.option(
            "--imputed", metavar="COLUMN", help="The file stacks imputed copies, numbered here, as from mice."
        ),
        measurements,
        level,
        click.option(
            "--bootstrap", type=int, metavar="N", help="Take the confidence intervals from N bootstrap replicates."
        ),
        click.option(
            "--seed",
            type=int,
            metavar="S",
            help="The random seed of the bootstrap, the cross-fitting folds, imputations and EM's starts.",
        ),
    )


hidden_states = click.option(
    "--hidden-states", type=int, metavar="K", help="For hidden-causes: their states. [default: chosen by the data]"
)
max_memory = click.option(
    "--max-memory", metavar="SIZE", help="Refuse a query that needs more, such as 2G. [default: most of what is free]"
)
