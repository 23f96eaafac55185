"""The public API, pinned. It may grow; nothing here may be removed or renamed."""

import dataclasses
import inspect
import shlex

import pytest

import causalq
from causalq.cli.main import all_commands

SIGNATURES = {
    "Model": (
        "(edges=(), *, variables=None, q=None, cpt=None, latent=(), fixed=(), query=None, positions=None, name='', "
        "description='', regressions=(), waves=None, labels=None, define=(), where=())"
    ),
    "bounds": (
        "(model, target=(), *, do=(), given=(), assume=(), doubt=None, share=None, data=None, count=None, sheet=None,"
        " id=None, time=None, na=(), where=(), define=(), weights=None, cluster=None, strata=None, missing='drop', "
        "level=0.95, mean=False, reference=None, witness=None, max_memory=None, plot=None)"
    ),
    "check": ("(model, target=(), *, do=(), given=(), among=(), through=(), policies=None)"),
    "constraints": ("(model, data=None, *, count=None, sheet=None, id=None, time=None, na=(), where=(), define=())"),
    "draw": ("(model, path, target=(), *, do=(), given=())"),
    "eid": (
        "(model, target=(), *, do=(), given=(), at=None, among=(), policies=None, cases=None, data=None, count=None, "
        "sheet=None, id=None, time=None, na=(), where=(), define=(), method=None, learner=None, hidden_states=None, "
        "weights=None, cluster=None, strata=None, missing='drop', imputations=None, imputed=None, population='all', "
        "trim=None, level=0.95, bootstrap=None, seed=None, mean=False, "
        "reference=None, order=None, max_memory=None, plot=None)"
    ),
    "estimate": (
        "(data, treatment=(), outcome=(), *, model=None, adjust=(), randomized=False, duration=None, censored=None, "
        "entry=None, do=(), target=(), given=(), at=None, among=(), policies=None, cases=None, count=None, "
        "sheet=None, id=None, time=None, na=(), where=(), define=(), latent=(), numeric=(), categorical=(), "
        "cuts=None, regressions=(), method=None, learner=None, hidden_states=None, weights=None, cluster=None, "
        "strata=None, missing='impute', imputations=None, imputed=None, population='all', trim=None, level=0.95, "
        "bootstrap=None, seed=None, mean=False, reference=None, "
        "order=None, max_memory=None, plot=None, report=None, save_model=None)"
    ),
    "fit": (
        "(model, data, *, count=None, sheet=None, id=None, time=None, na=(), where=(), define=(), method=None, "
        "hidden_states=None, missing='drop', seed=None)"
    ),
    "iv": (
        "(model, target=(), *, do=(), given=(), at=None, using=(), data=None, count=None, sheet=None, id=None, "
        "time=None, na=(), where=(), define=(), method=None, learner=None, weights=None, cluster=None, strata=None, "
        "missing='drop', imputations=None, imputed=None, level=0.95, bootstrap=None, seed=None, mean=False, plot=None)"
    ),
    "load": ("(path, *, latent=(), numeric=(), categorical=(), cuts=None, regressions=())"),
    "mediate": (
        "(model, target=(), *, do=(), through, given=(), at=None, data=None, count=None, sheet=None, id=None, "
        "time=None, na=(), where=(), define=(), method=None, learner=None, hidden_states=None, weights=None, "
        "cluster=None, strata=None, missing='drop', imputations=None, imputed=None, population='all', trim=None, "
        "level=0.95, bootstrap=None, seed=None, mean=False, "
        "reference=None, max_memory=None, plot=None)"
    ),
    "params": ("(model)"),
    "report": (
        "(model, path, target=(), *, do=(), given=(), at=None, among=(), through=(), policies=None, using=(), "
        "like=(), assume=(), witness=None, data=None, count=None, sheet=None, id=None, time=None, na=(), where=(), "
        "define=(), method=None, learner=None, hidden_states=None, weights=None, cluster=None, strata=None, "
        "missing='drop', imputations=None, imputed=None, population='all', trim=None, level=0.95, bootstrap=None, "
        "seed=None, mean=False, reference=None, max_memory=None)"
    ),
    "sample": ("(model, n, *, seed=None, do=None, target=())"),
    "save": ("(model, path, *, q=False)"),
    "sensitivity": (
        "(model, target=(), *, do=(), given=(), at=None, among=(), through=(), policies=None, like=(), data=None, "
        "count=None, sheet=None, id=None, time=None, na=(), where=(), define=(), method=None, learner=None, "
        "hidden_states=None, weights=None, cluster=None, strata=None, missing='drop', imputations=None, imputed=None, "
        "population='all', trim=None, level=0.95, bootstrap=None, "
        "seed=None, mean=False, reference=None, max_memory=None, plot=None)"
    ),
    "template": ("(model, *, format='yaml')"),
    "validate": ("(model)"),
    "width": ("(model, target=(), *, do=(), given=(), orders=(), exact=False)"),
}
MEMBERS = {
    "Adjustment": "minimal complete optimal",
    "Benchmark": "edge like times lower upper low high of_target of_other effect",
    "DoubtedBound": "share lower upper low high",
    "EValue": "value interval effect ratio part",
    "Robustness": "edge value interval effect estimate scale part",
    "Sensitivity": "query breaks searched robustness benchmarks e_values unweighed n level method notes events",
    "EventCount": "censored units column value",
    "AtRisk": "time units do",
    "Bound": "do reference given target lower upper sharp low high",
    "Bounds": (
        "query identifiable kind table contrasts means mean_differences compliers complier_mean_differences "
        "assumptions n level notes orders doubt share curve zero_at limits_zero_at to_dict"
    ),
    "Balance": "variable before after state",
    "Overlap": "do given units effective_units capped_units unsupported through policy weighted_units",
    "Cases": "query case given axes p mean notes se low high n level method to_dict",
    "ComplierEffect": "value se low high do reference given target instrument share",
    "Constraint": "kind target given do free_of p_value adjusted_p_value",
    "Contrast": "do reference given target difference ratio policy reference_policy odds_ratio time",
    "CovariateMeans": "variable everyone population difference state",
    "Imputation": "copies imputed missing_information column",
    "TargetPopulation": "kind trim share covariates",
    "Effect": (
        "query axes p q model order width width_is_bound notes se low high contrasts n level method means "
        "mean_differences regressions largest_table mean_ratios modification learner overlap balance along "
        "at_risk follow_up hidden_states labels events types rows graph estimand means_are_rmst population imputation "
        "probability to_dict"
    ),
    "Estimate": "value se low high",
    "Fit": (
        "model n log_likelihood parameters df deviance p_value aic bic converged sparse misfits residuals notes "
        "method hidden_states"
    ),
    "Head": "intrinsic head tail count",
    "Hedge": "inner outer roots do target",
    "Implications": "constraints n notes complete inequalities",
    "Inequality": "instrument treatment target given p_value adjusted_p_value",
    "Instrument": "variable treatment given",
    "InstrumentalEffect": (
        "query instruments given effects strength change about assumes n level method notes compliers agreement "
        "regressions learner overlap balance modification events follow_up imputation to_dict"
    ),
    "LocalEffect": "value se low high given target time n strength compliers agreement",
    "Mean": "value se low high do given policy time",
    "MeanDifference": "value se low high do reference given policy reference_policy time",
    "MeanRatio": "value se low high do reference given policy reference_policy time",
    "Modification": "value se low high do reference given reference_given target policy reference_policy time",
    "Mediation": (
        "query table effects means mean_effects notes n level method regressions learner overlap balance at_risk "
        "follow_up hidden_states labels events population imputation to_dict"
    ),
    "NaturalEffect": "do reference given target total direct indirect share time",
    "NestedOutcome": "value se low high do through given target time",
    "Misfit": "district deviance df p_value",
    "Model": "name description variables edges latent fixed query notes cuts regressions",
    "Order": "name order width width_is_bound cost memory steps",
    "Parameterization": "count saturated heads",
    "QTable": "head tail values",
    "Query": "target do given at among through policies times",
    "Remedy": "kind edges variables query smallest",
    "Residual": "cell observed expected residual",
    "Step": "variable parameters width width_is_bound form",
    "Validation": "variables directed bidirected districts numbers missing unchecked",
    "Verdict": (
        "query hedge formula latex expression arbitrary back_door front_door remedies instruments conflict starred "
        "rests_on adjustment identifiable"
    ),
    "Widths": "query orders best optimal notes",
}
QUERY, MEASUREMENTS = "do treatment target outcome given", "numeric categorical cuts regression"
LAYOUT = "count sheet id time na where define"
DESIGN = f"data {LAYOUT} weights cluster strata missing level {MEASUREMENTS} mean reference max-memory"
STUDY = f"{QUERY} {DESIGN} at method learner hidden-states bootstrap seed imputations imputed population trim"
FLAGS = {
    "report": f"{STUDY} among through policies using like assume witness output",
    "eid": f"{STUDY} among policies cases order output plot odds-ratio all",
    "estimate": f"{STUDY} among policies cases order output plot odds-ratio all adjust randomized randomised "
    "duration censored entry report save-model",
    "check": f"{QUERY} {MEASUREMENTS} among through policies all",
    "bounds": f"{QUERY} {DESIGN} assume doubt share witness plot all",
    "sensitivity": f"{STUDY} among through policies like plot all",
    "mediate": f"{STUDY} through plot all",
    "iv": f"{QUERY} at mean plot using data {LAYOUT} weights cluster strata missing level {MEASUREMENTS} method "
    "learner bootstrap seed imputations imputed all",
    "fit": f"{LAYOUT} {MEASUREMENTS} method hidden-states missing seed output all",
    "constraints": f"data {LAYOUT} {MEASUREMENTS} all",
    "draw": f"{QUERY} {MEASUREMENTS} output",
    "convert": f"{MEASUREMENTS} q output",
    "sample": "rows seed do treatment target outcome output",
    "params": f"{MEASUREMENTS} template all",
    "width": f"{QUERY} {MEASUREMENTS} order exact all",
}
ERRORS = {"CausalqError": 2, "InputError": 2, "NotIdentifiableError": 3, "LimitError": 4}


def test_the_names():
    assert set(causalq.__all__) == {*SIGNATURES, *MEMBERS, *ERRORS} == set(dir(causalq)) - {"__version__"}


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_signature(name):
    parameters = inspect.signature(getattr(causalq, name)).parameters.values()
    assert str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters])) == SIGNATURES[name]


@pytest.mark.parametrize("name", MEMBERS)
def test_the_members_of_a_class(name):
    kind = getattr(causalq, name)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    members = [member for base in kind.__mro__ for member in vars(base)]
    methods = [member for member in members if not member.startswith("_") and member not in fields]
    assert fields + methods == MEMBERS[name].split()
    assert all(getattr(kind, method).__doc__ for method in methods)
    assert name == "Model" or kind.__dataclass_params__.frozen


@pytest.mark.parametrize("name", ERRORS)
def test_an_error(name):
    assert (
        issubclass(getattr(causalq, name), causalq.CausalqError) and getattr(causalq, name).exit_status == ERRORS[name]
    )


@pytest.mark.parametrize("name", causalq.__all__)
def test_each_has_a_docstring_of_its_own(name):
    assert not getattr(causalq, name).__doc__.startswith(f"{name}(")


@pytest.mark.parametrize("name", all_commands())
def test_the_flags_of_a_command(name):
    flags = {flag[2:] for parameter in all_commands()[name].params for flag in parameter.opts if flag[:2] == "--"}
    assert flags == {*FLAGS[name].split(), "latent", "format"}


@pytest.mark.parametrize("name", ["estimate", "report", "eid", "bounds", "iv", "mediate", "check", "sensitivity"])
def test_each_flag_is_a_keyword_of_the_function_or_of_load(name):
    keywords = {*inspect.signature(getattr(causalq, name)).parameters, *inspect.signature(causalq.load).parameters}
    of_printing, other_names = {"output", "all", "odds_ratio"}, {"regression", "treatment", "outcome", "randomised"}
    assert set(FLAGS[name].replace("-", "_").split()) - keywords <= of_printing | other_names


TRIAL = "models/vitamin_a.yaml --data models/vitamin_a.csv --count children"
ESTIMATE = "value se low high"


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        (
            "eid models/nhefs.yaml --data models/nhefs.csv",
            {
                "": "identifiable query order width width_is_bound q table n level method regressions means "
                "mean_differences",
                "means": f"{ESTIMATE} do given",
                "mean_differences": f"{ESTIMATE} do reference given",
            },
        ),
        (
            f"bounds {TRIAL} --assume 'taken rises with assigned'",
            {
                "": "identifiable query kind assumptions table contrasts n level compliers",
                "table": "do given target lower upper sharp low high",
                "contrasts": "do reference given target lower upper sharp low high",
                "compliers": f"{ESTIMATE} do reference given target instrument share",
            },
        ),
        (
            "mediate models/training.yaml --do course --through skill --target job",
            {
                "": "identifiable query table effects",
                "table": "do through given target p",
                "effects": "do reference given target total direct indirect share",
            },
        ),
        (
            "eid models/wisconsin.yaml --do M --target Y --given X --cases models/wisconsin.csv",
            {"": "identifiable query table", "table": "case do given target p"},
        ),
        (f"report {TRIAL} -o r.html", {"": "output notes"}),
    ],
)
def test_the_keys_of_json(cli, command, keys):
    whole = cli(*shlex.split(command), "--format", "json").json
    for key, expected in keys.items():
        assert set(whole[key][0] if key else whole) >= set(expected.split())
