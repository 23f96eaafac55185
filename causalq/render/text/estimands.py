"""Name estimands and estimators in the field's words, and label the rows of a table of differences."""

from collections.abc import Sequence

from causalq.estimators.methods import METHODS
from causalq.model.notation import labels_text, state_text
from causalq.model.query import policy_axis, time_axis
from causalq.results.effect import Imputation, TargetPopulation
from causalq.results.sheet import Line, Sheet, Tabled
from causalq.words import percent, shown

ESTIMANDS = {
    "ATE": "average treatment effect (ATE)",
    "CATE": "conditional average treatment effect (CATE)",
    "ATT": "average treatment effect in the treated (ATT)",
    "ATU": "average treatment effect in the untreated (ATU)",
    "ATO": "average treatment effect in the overlap population (ATO)",
    "trimmed": "average treatment effect in the trimmed population",
    "CDE": "controlled direct effect (CDE)",
    "joint": "average joint effect of the treatments",
    "dose-response": "dose-response effect",
    "policy": "effect of each policy",
    "post-treatment": "contrast within levels of a post-treatment variable",
}
LATE = "local average treatment effect (LATE)"
RMST = "restricted mean survival time (RMST)"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def estimand_name(result: Tabled) -> str:
    return ESTIMANDS.get(getattr(result, "estimand", ""), "effect")


def estimator_name(method: str, learner: str | None = None) -> str:
    """Only a learner is cross-fitted. Formulas and frequencies are fitted once, to all the rows."""
    if method == "doubly-robust" and learner not in (None, "linear"):
        return "AIPW with cross-fitting (doubly robust)"
    return METHODS[method].estimator_name or METHODS[method].title


def population_in_words(population: TargetPopulation) -> str:
    if population.trim is None:
        return (
            "The answer is about the overlap population, in which a unit counts most if its treatment was in most "
            "doubt. "
            f"In effective sample size, that is {percent(population.share)} of the units."
        )
    return (
        f"The answer is about the {percent(population.share)} of the units that have a propensity score of at least "
        f"{population.trim:g} for each value of the treatment."
    )


def imputation_in_words(imputation: Imputation) -> str:
    source = "" if imputation.column is None else f", from the column {shown(imputation.column)}"
    return (
        f"Pooled by Rubin's rules over {imputation.copies:,} imputations{source}. The fraction of missing information "
        f"is {imputation.missing_information:.0%}."
    )


def difference_name(result: Tabled, sheet: Sheet) -> str:
    if sheet[0].target:
        return "risk difference"
    return "RMST difference" if getattr(result, "means_are_rmst", False) else "mean difference"


def outcome_of(result: Tabled, sheet: Sheet) -> str:
    """Name what all the lines of a sheet are about: `P(y=1)`, `P(y)` or `the mean of y`."""
    names = ", ".join(sheet.query.target)
    if not sheet[0].target:
        return f"the {'RMST' if getattr(result, 'means_are_rmst', False) else 'mean'} of {names}"
    return f"P({labels_text(sheet[0].target) if has_one_outcome(sheet) else names})"


def has_one_outcome(sheet: Sheet) -> bool:
    columns = sheet.columns.get("target", {}).values()
    return all(len({column[place] for place in sheet.places}) == 1 for column in columns)


def comparison_label(line: Line, with_outcome: bool) -> str:
    """Say which comparison a line is, as in `do(x=1), sex=F`. It has no `P(...)`, since it is no probability."""
    query = line.query
    parts = [f"do({labels_text(line.do)})" if line.policy is None else f"{policy_axis(query)}={line.policy}"]
    parts += [labels_text(line.given)] if line.given else []
    parts += [f"{time_axis(query)}={state_text(line.cells['time'])}"] if "time" in line.cells else []
    label = ", ".join(parts)
    return f"{label}: {labels_text(line.target)}" if with_outcome and line.target else label


def row_labels(sheet: Sheet, lines: Sequence[Line]) -> list[str]:
    """Label a probability or a mean by its notation, and a difference as a difference."""
    if "reference" not in sheet.columns:
        return [line.label for line in lines]
    with_outcome = not has_one_outcome(sheet)
    return [f"{comparison_label(line, with_outcome)}, {'risk' if line.target else 'mean'} difference" for line in lines]
