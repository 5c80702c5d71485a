"""A config's mappings, lists and texts, held to a type annotation or described by JSON Schema.

pydantic could do both, but takes as long to load as NumPy and CasADi together.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from types import UnionType
from typing import Annotated, Any, Literal, Required, Union, get_args, get_origin, is_typeddict

from twinopt.errors import ConfigError, Where, quote, suggest

BLANK = object()
"""Annotates a mapping that may be left blank, as every TypedDict may."""

_FORMS = {dict: "'name: value' pairs", list: "a list [a, b]", str: "one value"}
_FOUND = {dict: _FORMS[dict], list: "a list", type(None): "nothing"}


def _alternatives(shape: Any) -> Iterator[tuple[Any, Any]]:
    origin, arguments = get_origin(shape), get_args(shape)
    if origin in (Annotated, Required, Union, UnionType):
        for inner in arguments[: 1 if origin is Annotated else None]:
            yield from _alternatives(inner)
        if any(argument is BLANK for argument in arguments):
            yield type(None), arguments[0]
    elif origin is Literal:
        yield Literal, arguments
    elif is_typeddict(shape):
        yield from ((dict, shape), (type(None), shape))
    else:
        yield {Mapping: dict, Sequence: list}.get(origin, str), shape


@cache
def _forms(shape: Any) -> dict[Any, Any]:
    """The alternatives by the type of the data that each takes, and under Literal any keywords."""
    return dict(_alternatives(shape))


def _misfit(data: Any, forms: Mapping[Any, Any]) -> str:
    words, others = forms.get(Literal, ()), [_FORMS[form] for form in forms if form in _FORMS]
    if words and isinstance(data, str):
        other = f" (it also takes {others[0]})" if others else ""
        return f"{quote(data)} is not a choice here{other}; {suggest(data, words)}"
    wanted = " or ".join([*map(quote, words), *others])
    return f"found {_FOUND.get(type(data)) or quote(data)}; give {wanted}"


def _keys(data: Mapping[str, Any], keys: Any, where: Where) -> dict[str, Any]:
    known, found = keys.__annotations__, {}
    for key in data:
        if key not in known:
            remedy = "put a space after the colon" if ":" in key else suggest(key, list(known))
            raise ConfigError(f"{quote(key)} is not a key here; {remedy}", (*where, key))
    for key, shape in known.items():
        if key in data:
            found[key] = checked(data[key], shape, (*where, key))
        elif key in keys.__required_keys__:
            raise ConfigError(f"{quote(key)} is missing; add it", where)
    return found


def checked(data: Any, shape: Any, where: Where = ()) -> Any:
    """The data, with blanks filled in. The first fault raises ConfigError."""
    forms = _forms(shape)
    if isinstance(data, str) and (str in forms or data in forms.get(Literal, ())):
        return data
    if type(data) not in forms:
        raise ConfigError(_misfit(data, forms), where)
    if is_typeddict(form := forms[type(data)]):
        return _keys(data or {}, form, where)
    inner = get_args(form)[-1]
    if isinstance(data, list):
        return [checked(item, inner, (*where, i)) for i, item in enumerate(data)]
    return {key: checked(item, inner, (*where, key)) for key, item in (data or {}).items()}


def described(shape: Any, definitions: dict[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    """The JSON Schema of a type. Each TypedDict within it is added to the `definitions` by its
    name, or by what `names` gives for that. A text among the annotations of an `Annotated` is
    its description."""
    origin, arguments = get_origin(shape), get_args(shape)
    if origin in (Annotated, Required):
        text = " ".join(note for note in arguments[1:] if isinstance(note, str))
        return described(arguments[0], definitions, names) | ({"description": text} if text else {})
    if origin in (Union, UnionType):
        return {"anyOf": [described(inner, definitions, names) for inner in arguments]}
    if origin is Literal:
        return {"type": "string", "enum": list(arguments)}
    if origin is Sequence:
        return {"type": "array", "items": described(arguments[0], definitions, names)}
    if origin is Mapping:
        return {
            "type": "object",
            "additionalProperties": described(arguments[1], definitions, names),
        }
    if not is_typeddict(shape):
        return {"type": {str: "string", float: "number"}[shape]}
    keys = {
        key: described(inner, definitions, names) for key, inner in shape.__annotations__.items()
    }
    optional = {
        "description": shape.__doc__,
        "required": [key for key in keys if key in shape.__required_keys__],
    }
    name = names.get(shape.__name__, shape.__name__)
    own = {"title": name, "type": "object", "properties": keys}
    own |= {key: value for key, value in optional.items() if value}
    definitions[name] = own | {"additionalProperties": False}
    return {"$ref": f"#/$defs/{name}"}
