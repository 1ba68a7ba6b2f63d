"""Checking sections of settings, with pydantic's findings put in a user's words."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from bmtd.core.errors import InputError, suggestion
from bmtd.core.section import Section
from bmtd.instance.documents import Document, Keys
from bmtd.io.tables.columns import Vocabulary, mapping_line
from bmtd.io.tables.names import quoted

S = TypeVar("S", bound=Section)
Schema = Mapping[str, type[Section]]

_KINDS = {
    "float_type": "a number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "tuple_type": "a list in [brackets]",
    "dict_type": "a table",
    "model_type": "a section",
}


def keys_of(model: type[Section]) -> list[str]:
    """Return a section's keys as a file spells them."""
    return [field.alias or name for name, field in model.model_fields.items()]


def unknown_key(document: Document, keys: Keys, known: list[str], schema: Schema) -> str:
    """Say that a key is unknown, and name the section that has it or the nearest key."""
    key = str(keys[-1])
    homes = [f"[{name}]" for name, model in schema.items() if key in keys_of(model)]
    hint = suggestion(key, known) + (f" As it is spelt, it belongs in {' or '.join(homes)}." if homes else "")
    where = f" in [{keys[0]}]" if len(keys) > 1 else ""
    hint = hint or f" Known keys: {', '.join(known)}."
    return f'{document.place(*keys)}unknown key "{key}"{where}.{hint}'


def unknown_columns(document: Document, columns: Mapping[str, str], vocabulary: Vocabulary) -> Iterator[str]:
    """Say which headers `[tables.columns]` maps to no column of ours."""
    for header, column in columns.items():
        if not vocabulary.is_known(column):
            hint = (
                suggestion(column, vocabulary.other_names) or f" Ours: {', '.join(vocabulary.other_names)}."
            )
            if vocabulary.is_known(header):
                hint = f" Your header comes first: {mapping_line(column, header)}"
            place = document.place("tables", "columns", header)
            yield f"{place}tables.columns: {quoted(column)} is not one of our columns.{hint}"


def validated(document: Document, name: str, model: type[S], schema: Schema) -> S:
    """Return a section of the document as its model, or raise everything that is wrong with it."""
    data = {} if document.data.get(name) is None else document.data[name]
    if isinstance(data, dict):  # an override of None removes a key, which must still be a known one
        data = {key: value for key, value in data.items() if value is not None or key not in keys_of(model)}
    try:
        return model.model_validate(data)
    except ValidationError as error:
        findings = [(_keys(data, found["loc"]), found) for found in error.errors()]
    messages = []
    for inner in dict.fromkeys(keys for keys, _ in findings):
        # A value that may take several forms fails once for each. Only the form that it has is of interest.
        here = [found for keys, found in findings if keys == inner]
        telling = [found for found in here if found["type"] not in _KINDS]
        if not telling and any(keys[: len(inner)] == inner != keys for keys, _ in findings):
            continue
        found, keys = (telling or here)[0], (name, *inner)
        label = name + "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in inner)
        if found["type"] == "extra_forbidden":
            messages.append(unknown_key(document, keys, keys_of(model), schema))
        elif found["type"] == "value_error":
            cause = str(found["ctx"]["error"])
            named = [word for word in cause.replace(":", " ").split() if word in model.model_fields][:1]
            messages.append(f"{document.place(*keys, *named)}{label}: {cause}.")
        else:
            kinds = " or ".join(dict.fromkeys(_KINDS.get(each["type"], "") for each in here))
            rule = _rule(found) if telling else f"it must be {kinds}."
            messages.append(f"{document.place(*keys)}{label} is {_shown(found['input'])}: {rule}")
    raise InputError(*messages)


def _keys(data: Any, location: Keys) -> Keys:
    """Return the parts of pydantic's location that are keys of the data; the others name types."""
    keys = []
    for part in location:
        in_list = isinstance(data, list) and isinstance(part, int) and part < len(data)
        if in_list or (isinstance(data, dict) and part in data):
            keys.append(part)
            data = data[part]
    return tuple(keys)


def _rule(found: Mapping[str, Any]) -> str:
    if found["type"] in ("missing", "too_long"):
        return "it must be a list of two."
    rule = found["msg"].replace("Input should", "it must").replace("'", '"')
    rule = rule.replace("greater than or equal to", "at least").replace("less than or equal to", "at most")
    choices = found.get("ctx", {}).get("expected", "").split("'")[1::2]
    return f"{rule}.{suggestion(str(found['input']), choices)}"


def _shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else text[:60] + "…"
