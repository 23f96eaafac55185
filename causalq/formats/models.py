"""Which reader or writer a model file gets."""

from __future__ import annotations

from causalq.errors import InputError
from causalq.formats import streams, yaml_file
from causalq.formats.document import read_document
from causalq.model.causal_model import CausalModel

EXTENSIONS = {"yaml": "yaml", "yml": "yaml", "json": "json"}


def read_model(path: streams.Path) -> CausalModel:
    text, notes = streams.read_text(path)
    model = parse_model(text, streams.label(path), EXTENSIONS.get(streams.extension(path)))
    return model.changed(notes=(*notes, *model.notes))


def parse_model(text: str, name: str, kind: str | None = None) -> CausalModel:
    if (kind or ("json" if text.lstrip().startswith('{"') else "yaml")) == "json":
        from causalq.formats import json_file

        return read_document(json_file.parse(text, name))
    return read_document(yaml_file.parse(text, name))


def format_for(path: streams.Path) -> str:
    kind = "yaml" if path == "-" else EXTENSIONS.get(streams.extension(path))
    if kind is None:
        raise InputError(f"{streams.label(path)}: the extension names no model format; use .yaml or .json")
    return kind


def model_text(model: CausalModel, kind: str) -> tuple[str, list[str]]:
    """The file's text, and notes on what the format cannot hold."""
    from causalq.formats import json_file
    from causalq.formats.layout import document_of

    return (json_file if kind == "json" else yaml_file).dump(document_of(model)), []
