"""Record how to get the same report again: the command, and the checksums of its inputs. No folder is ever named."""

import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from causalq.files.streams import Stamp
from causalq.model.notation import quoted, setting_text, state_text
from causalq.model.query import Query
from causalq.results.model import Origin

Flags = Mapping[str, object]
"""Flags go by name, without the dashes. A tuple is a repeated flag; None and False are flags that were not given."""


class Input(NamedTuple):
    role: str
    name: str  # for what came from no file, the word that stands for it in the command
    checksum: str | None
    remark: str = ""  # why there is no checksum


class Provenance(NamedTuple):
    version: str
    command: Sequence[str]  # its parts, each quoted for a shell
    flags: Flags
    inputs: Sequence[Input]
    files: Sequence[Stamp]

    def without_folders(self, text: str) -> str:
        """Replace each input's path in a message by the bare name of its file."""
        for file in sorted(self.files, key=lambda file: -len(file.label)):
            text = text.replace(file.label, file.name)
        return text


def provenance(
    version: str,
    origin: Origin | None,
    query: Query | None,
    files: Mapping[str, Stamp | None],
    flags: Flags,
    output: str,
    name: str = "report",
    has_a_model: bool = True,
) -> Provenance:
    """Return a report's command and inputs. `files` has any data and policies, with None for what came from Python."""
    sources = {"model": None if origin is None else origin.file, **files} if has_a_model else files
    inputs = [_input(role, file) for role, file in sources.items()]
    asked = {} if query is None else _query_flags(query)
    loaded = {} if origin is None else load_flags(origin)
    named = {each.role: _operand(each.name) for each in inputs}
    command = [
        f"causalq {name} {shlex.quote(named.pop('model'))}" if has_a_model else f"causalq {name}",
        *_parts({**asked, **named, **loaded, **flags}),
        f"{'-o' if name == 'report' else '--report'} {shlex.quote(os.path.basename(output))}",
    ]
    stamps = [file for file in sources.values() if file is not None]
    return Provenance(version, command, flags, inputs, stamps)


def _input(role: str, file: Stamp | None) -> Input:
    if file is None:
        return Input(role, role.upper(), None, "given in Python, and not as a file")
    if file.state is None:
        return Input(role, role.upper(), None, "read from a pipe")
    checksum = file.checksum()
    return Input(role, file.name, checksum, "changed since it was read" if checksum is None else "")


def _operand(name: str) -> str:
    return f"./{name}" if name.startswith("-") else name


def _settings(names: Sequence[str], states: Mapping[str, str]) -> str | None:
    texts = [setting_text([(name, states[name])]) if name in states else quoted(name) for name in names]
    return ",".join(texts) if texts else None


def _query_flags(query: Query) -> Flags:
    return {
        "do": _settings(query.do, query.at),
        "target": _settings(query.target, query.at),
        "given": _settings(query.given, query.at),
        "among": _settings(list(query.among), query.among),
        "through": _settings(query.through, {}),
    }


def load_flags(origin: Origin) -> Flags:
    return {
        "latent": _settings(origin.latent, {}),
        "numeric": _settings(origin.numeric, {}),
        "categorical": _settings(origin.categorical, {}),
        "cuts": tuple(f"{quoted(name)}={','.join(map(state_text, cuts))}" for name, cuts in origin.cuts.items()),
        "regression": origin.regressions,
    }


def _parts(flags: Flags) -> Iterator[str]:
    for name, given in flags.items():
        for value in given if isinstance(given, tuple) else (given,):
            if value is True:
                yield f"--{name}"
            elif value is not None and value is not False:
                yield f"--{name} {shlex.quote(_text(value))}"


def _text(value: object) -> str:
    if isinstance(value, Mapping):
        return setting_text((str(name), state_text(state)) for name, state in value.items())
    if isinstance(value, list):  # of names
        return ",".join(map(quoted, value))
    return str(value)
