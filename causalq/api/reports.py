"""Write a whole analysis as one web page."""

import os
import secrets
from collections.abc import Mapping, Sequence

from causalq import __version__
from causalq.answers.provenance import load_flags, provenance
from causalq.answers.report import Findings, gather
from causalq.api.arguments import (
    Arguments,
    DataLike,
    Definitions,
    LearnerLike,
    NaCodes,
    Names,
    PointsLike,
    PoliciesLike,
    Variables,
    at_in,
    check_outputs,
    names_in,
    optional_study,
    policies_in,
    request_in,
)
from causalq.api.files import origin_in
from causalq.data.study import LEARNERS, LEVEL, Study
from causalq.errors import InputError
from causalq.files import outputs, streams
from causalq.files.streams import Stamp, stamp
from causalq.formats.native.tree import Tree
from causalq.model.notation import quoted, state_text
from causalq.pipeline.request import Request
from causalq.render.web.report import report_page
from causalq.results.keywords import for_python
from causalq.results.model import Model, core_of, origin_of

SEEDS = 2**31
# These options ask no question.
_OF_READING = {"count", "sheet", "id", "time", "weights", "cluster", "strata", "na", "missing", "where", "define"}
_OF_READING |= {"imputations", "imputed"}


@for_python
def report(
    model: Model,
    path: str | os.PathLike[str],
    target: Variables = (),
    *,
    do: Variables = (),
    given: Variables = (),
    at: PointsLike = None,
    among: Variables = (),
    through: Names = (),
    policies: PoliciesLike = None,
    using: Names = (),
    like: Names = (),
    assume: Names = (),
    witness: str | os.PathLike[str] | None = None,
    data: DataLike = None,
    count: str | None = None,
    sheet: str | None = None,
    id: str | None = None,
    time: str | None = None,
    na: NaCodes = (),
    where: Names = (),
    define: Definitions = (),
    method: str | None = None,
    learner: LearnerLike = None,
    hidden_states: int | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    missing: str = "drop",
    imputations: int | None = None,
    imputed: str | None = None,
    population: str = "all",
    trim: float | None = None,
    level: float = LEVEL,
    bootstrap: int | None = None,
    seed: int | None = None,
    mean: bool = False,
    reference: object = None,
    max_memory: int | str | None = None,
) -> tuple[str, ...]:
    """Write the whole analysis as one HTML file that needs no network, and return its notes.

    The arguments are those of `eid`, `mediate`, `bounds`, `iv` and `sensitivity`. A hedge is no error: the page
    explains it, and gives bounds and any estimate by an instrument. A part that is too costly says so. With no
    query, here or in the model, the page is about the graph alone.
    """
    arguments = locals().copy()
    check_report(path)
    check_outputs(model, path, arguments)
    arguments["policies"] = None if policies is None else policies_in(policies)
    of_a_question = [value for name, value in _flags(arguments).items() if name not in _OF_READING]
    request = None
    if any((core_of(model).target, target, do, given, among, through, policies is not None, *of_a_question)):
        own_seed = secrets.randbelow(SEEDS) if bootstrap is not None and seed is None else seed
        request = request_in(model, arguments | {"seed": own_seed})
    findings = write_report(model, path, request, arguments, model.notes)
    return (*findings.notes, *_shortfalls(findings))


def check_report(path: streams.Path) -> None:
    if path != "-" and streams.extension(path) not in ("html", "htm"):
        raise InputError(
            f"{streams.label(path)}: a report is a web page; end its name with .html. A browser can print it as PDF"
        )


def write_report(
    model: Model,
    path: streams.Path,
    request: Request | None,
    arguments: Arguments,
    notes: Sequence[str],
    as_estimate: Arguments | None = None,
) -> Findings:
    """`as_estimate` has the arguments of a call of `estimate`, which the page then names as its command."""
    study = optional_study(arguments) if request is None else request.study
    core = core_of(model) if study is None else core_of(model).for_data()
    files = _files(study, arguments["policies"])
    flags = _flags(arguments)
    with outputs.together():  # the page and any witnesses
        findings = gather(
            core, request, study, names_in(arguments.get("using", ())), names_in(arguments.get("like", ()))
        )
        if findings.is_an_estimate and study is not None:
            flags["seed"] = study.seed
        query = None if request is None else request.shown
        origin = origin_of(model)
        if as_estimate is None:
            source = provenance(__version__, origin, query, files, flags, os.fspath(path))
        else:
            flags = _flags_of_estimate(as_estimate) | flags | {"mean": bool(as_estimate["mean"])}
            flags["missing"] = None if as_estimate["missing"] == "impute" else as_estimate["missing"]
            has_a_model = as_estimate["model"] is not None
            source = provenance(__version__, origin, query, files, flags, os.fspath(path), "estimate", has_a_model)
        page = report_page(findings._replace(notes=tuple(dict.fromkeys([*notes, *findings.notes]))), source)
        outputs.write(path, page.encode())
    return findings


def _flags(arguments: Arguments) -> dict[str, object]:
    study = optional_study(arguments)
    flags: dict[str, object] = {} if study is None else {k.replace("_", "-"): v for k, v in study.chosen.items()}
    if study is not None and "learner" in flags:
        flags["learner"] = study.learner.name if study.learner.name in LEARNERS else "LEARNER"
    reference = arguments["reference"]
    witness = arguments.get("witness")
    return flags | {
        "at": tuple(f"{quoted(name)}={','.join(points)}" for name, points in at_in(arguments["at"]).items()),
        "using": names_in(arguments.get("using", ())) or None,
        "like": names_in(arguments.get("like", ())) or None,
        "assume": tuple(names_in(arguments.get("assume", ()))),
        "mean": bool(arguments["mean"]),
        "reference": reference if reference is None or isinstance(reference, Mapping) else state_text(reference),
        "witness": None if witness is None else os.path.basename(os.path.abspath(witness)),
        "max-memory": arguments["max_memory"],
    }


def _flags_of_estimate(arguments: Arguments) -> dict[str, object]:
    flags: dict[str, object] = {"adjust": names_in(arguments["adjust"]) or None}
    flags |= {name: arguments[name] or None for name in ("randomized", "duration", "entry")}
    flags["censored"] = None if arguments["censored"] is None else tuple(names_in(arguments["censored"]) or ["none"])
    return flags | {name: value for name, value in load_flags(origin_in(stamp("-"), arguments)).items() if value}


def _files(study: Study | None, policies: Tree | None) -> dict[str, Stamp | None]:
    files: dict[str, Stamp | None] = {}
    if policies is not None:
        files["policies"] = stamp(policies.name) if policies.name else None
    if study is not None:
        files["data"] = stamp(study.data) if isinstance(study.data, str | os.PathLike) else None
        if study.learner.name not in LEARNERS:
            files["learner"] = None
    return files


def _shortfalls(findings: Findings) -> list[str]:
    """Repeat what the page opens with, for a caller who does not read it."""
    answer = findings.answer
    notes = []
    if answer is not None and not answer.verdict.identifiable:
        notes.append(f"{answer.verdict.query} is not identifiable; the report says why")
    if answer is not None and answer.obstacle is not None:
        notes.append(f"the report has no numbers: {answer.obstacle}")
    return notes
