"""Read named policies, each with rules for treatments. A single value is a state, and a list is probabilities."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from causalq.errors import InputError
from causalq.files import streams
from causalq.formats.native import json_file, yaml_file
from causalq.formats.native.number_rules import NumberRule
from causalq.formats.native.tables import TableReader
from causalq.formats.native.tree import Route, Tree
from causalq.formats.waves.patterns import for_each_wave
from causalq.model.causal_model import CausalModel
from causalq.model.notation import parse_key, state_text
from causalq.model.policy import CHANGES, NATURAL, Policy, Rule
from causalq.model.table import Array, Table
from causalq.words import listing, shown

_EXAMPLE = "'never: {a: 0}', or 'when ill: {a | ill: {ill=no: 0, ill=yes: 1}}'"


def policies_tree(path: streams.Path) -> Tree:
    text, _ = streams.read_text(path)
    parse = json_file.parse if streams.extension(path) == "json" else yaml_file.parse
    return parse(text, streams.label(path))


def read_policies(tree: Tree, model: CausalModel) -> list[Policy]:
    if not isinstance(tree.data, Mapping) or not tree.data:
        raise tree.error((), f"the policies must map names to rules, as in {_EXAMPLE}")
    policies = [_policy(tree, name, model) for name in tree.data]
    if len({policy.name for policy in policies}) < len(policies):
        raise InputError("two policies have names that read the same; rename one")
    return policies


def _policy(tree: Tree, name: Any, model: CausalModel) -> Policy:
    entries = tree.data[name]
    rules = dict[str, Rule]()
    if not isinstance(entries, Mapping):
        raise tree.error(
            (name,),
            f"the policy {shown(name)} must map treatments to rules, as in {_EXAMPLE}; "
            "for the natural course, write {}",
        )
    try:
        unrolled = list(for_each_wave(model.waves, entries)) if model.waves else [(k, k, entries[k]) for k in entries]
    except InputError as error:
        raise tree.error((name,), error) from None
    for written, key, value in unrolled:
        route = (name, written)
        try:
            treatment, inputs = _parse_key(str(key), model)
        except InputError as error:
            raise tree.error(route, error) from None
        if treatment in model.ends:
            raise tree.error(route, f"{treatment} ends a record, and takes no rule; censoring is set to 0 in any case")
        if treatment in rules:
            raise tree.error(route, f"{treatment} has two rules in {shown(name)}; keep one")
        if value is None:
            raise tree.error(route, f"the rule is empty; give a state of {treatment}, or a list of probabilities")
        rules[treatment] = _rule(tree, route, treatment, [] if _is_single(value) else inputs, value, model)
    if unset := model.graph.sort(model.graph.fixed.difference(rules)):
        raise tree.error((name,), f"{listing(unset)} is fixed in the model, so {shown(name)} needs a rule for it")
    return Policy(str(name), rules)


def _rule(tree: Tree, route: Route, treatment: str, inputs: list[str], value: Any, model: CausalModel) -> Rule:
    state = state_text(value) if _is_single(value) else None
    place = partial(tree.place, *route)
    if model.numeric.intersection([treatment, *inputs]):
        rule = NumberRule(tree, route, treatment, inputs, value, model)
        table = partial(_numbers_table, tree, route, rule)
        listed = () if rule.doses else _by_position(treatment, inputs, value)
        return Rule(rule.reads, state, table, listed, place, rule.thresholds, rule.doses)
    if isinstance(value, Mapping) and not inputs:
        if CHANGES.keys() & value.keys():
            raise tree.error(
                route, f"that rule is for a number, and {treatment} is categorical; add --numeric {treatment}"
            )
        raise tree.error(route, f"labelled rows are for a rule that reads something; key it '{treatment} | VARIABLE'")
    table = partial(_table, tree, route, treatment, inputs, value)
    return Rule(tuple(inputs), state, table, _by_position(treatment, inputs, value), place)


def _by_position(treatment: str, inputs: list[str], value: object) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        return () if all(map(_is_single, value.values())) else (treatment,)
    return () if _is_single(value) else (*inputs, treatment)


def _parse_key(text: str, model: CausalModel) -> tuple[str, list[str]]:
    treatments, inputs = parse_key(text)
    if len(treatments) > 1:
        raise InputError("a rule is for one treatment; write its key as 'treatment | what it reads'")
    for name in treatments + inputs:
        model.require(name, "the rule")
        if inputs.count(name) > 1:
            raise InputError(f"the rule reads {name} twice; name it once")
    return treatments[0], inputs


def _is_single(value: object) -> bool:
    return value is not None and not isinstance(value, Mapping | list | tuple) and np.ndim(value) == 0  # type: ignore[arg-type]


def _table(tree: Tree, route: Route, treatment: str, inputs: list[str], value: object, model: CausalModel) -> Table:
    with _placed(tree, route):
        table = _RuleReader(tree, model, route, [treatment], inputs, is_q=False).table(value, None)
    if table.axes.count(treatment) > 1:
        table = Table((*(NATURAL if axis == treatment else axis for axis in table.axes[:-1]), treatment), table.values)
    return table.over(table.sum_out((treatment,)), 0.0)


def _numbers_table(tree: Tree, route: Route, rule: NumberRule, model: CausalModel) -> Table:
    def probabilities(row: object, at: Route) -> Array:
        return _RuleReader(tree, model, at, [rule.treatment], [], is_q=False).table(row, None).values.ravel()

    with _placed(tree, route):
        table = rule.table(model, probabilities)
    return table.over(table.sum_out((rule.treatment,)), 0.0)


@contextmanager
def _placed(tree: Tree, route: Route) -> Iterator[None]:
    """Name the rule in an error, if there is no file whose line would."""
    try:
        yield
    except InputError as error:
        place = "" if tree.name else f"in the rule {shown(route[1])} of the policy {shown(route[0])}, "
        raise InputError(f"{place}{error}") from None


class _RuleReader(TableReader):
    def numbers(self, value: Any, shape: list[int], route: Route) -> Array:
        (treatment,) = self.head
        if value is None:
            raise self.tree.error(route, f"the rule is empty; give a state of {treatment}, or a list of probabilities")
        if not _is_single(value):
            try:
                return super().numbers(value, shape, route)
            except InputError as error:
                raise InputError(f"{error}. A list is probabilities; for states, label the rows") from None
        state = state_text(value)
        if state not in self.model.states[treatment] and state in self.model.graph:
            raise self.tree.error(
                route, f"{state} is a variable; to follow it, write '{treatment} | {state}' with a row for each state"
            )
        try:
            return np.asarray(np.eye(shape[-1])[self.model.state_index(treatment, state)])
        except InputError as error:
            raise self.tree.error(route, f"{error}. A single value is a state, and a list is probabilities") from None
