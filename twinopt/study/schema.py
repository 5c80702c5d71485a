"""The keys of a config. The same classes validate files, type the API and give the JSON Schema."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Annotated, Any, Literal, Required

from pydantic import BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError
from pydantic_core import PydanticCustomError
from typing_extensions import TypedDict

from twinopt.errors import ConfigError, quote, suggest

Value = str | float
"""A number, or an expression as text."""

Values = Mapping[str, Value]
Texts = Sequence[str] | str
Plot = Literal[
    "orbit", "spacetime", "space", "embedding", "thrust", "profile", "clocks", "curves", "map",
    "seen", "shift",
]  # fmt: skip


def _doc(text: str) -> Any:
    return Field(description=text)


def _closed(keys: type) -> BeforeValidator:
    """Refuses unknown keys with a suggestion, and reads a blank as no keys at all."""
    known = list(keys.__annotations__)
    keys.__pydantic_config__ = ConfigDict(extra="forbid")  # type: ignore[attr-defined]

    def check(value: Any) -> Any:
        for key in value if isinstance(value, dict) else ():
            if key not in known:
                remedy = "put a space after the colon" if ":" in key else suggest(key, known)
                context = {"key": key, "cause": f"{quote(key)} is not a key here; {remedy}"}
                raise PydanticCustomError("unknown_key", "unknown key", context)
        return {} if value is None else value

    return BeforeValidator(check)


_BLANK = BeforeValidator(lambda value: {} if value is None else value)


class Metric(TypedDict, total=False):
    """A metric of one's own."""

    coordinates: Required[Annotated[Sequence[str], _doc("Two to four names, time first")]]
    line_element: Required[Annotated[str, _doc("ds^2, with signature (-+++)")]]
    definitions: Annotated[Values, _doc("Shorthands for the line element and the domain")]
    periodic: Annotated[Values, _doc("The period of each periodic coordinate")]
    domain: Annotated[Texts, _doc("Inequalities that hold wherever the chart does")]
    description: str
    other_charts: Annotated[str, _doc("Said of an event outside the domain")]


Leg = TypedDict(
    "Leg",
    {
        "thrust": Annotated[Values, _doc("The felt acceleration along the twin's own axes")],
        "kick": Annotated[Values, _doc("An instant boost along those axes, as a rapidity")],
        "for": Annotated[Value, _doc("How long the leg lasts, by the twin's own clock")],
        "until": Annotated[str, _doc("An inequality that ends the leg as it turns true")],
    },
    total=False,
)

Velocity = Literal["rest", "free", "circular"] | Values
Waypoint = Mapping[str, Value | Values]
_GOAL = _doc("proper_time, fuel, or a coordinate of the end that is free")


class Twin(TypedDict, total=False):
    """How one twin travels. With no keys, it falls freely."""

    winding: Annotated[Value, _doc("Whole periods added to the end's periodic coordinate")]
    acceleration: Annotated[Values, _doc("Spatial components a^i of the four-acceleration")]
    path: Annotated[Literal["stay"] | Values, _doc("The worldline, as functions of time")]
    through: Annotated[Sequence[Values], _doc("Places on a smooth path, at equal steps of time")]
    geodesics: Annotated[Literal["all"], _doc("A row for every geodesic found")]
    legs: Annotated[Sequence[Annotated[Leg, _closed(Leg)]], _doc("Burns, coasts and kicks")]
    maximise: Annotated[str, _GOAL]
    maximize: Annotated[str, _GOAL]
    minimise: Annotated[str, _GOAL]
    minimize: Annotated[str, _GOAL]
    via: Annotated[Sequence[Waypoint], _doc("Coordinates, and a velocity, to pass in order")]
    max_proper_time: Annotated[Value, _doc("Bound on the twin's ageing")]
    max_acceleration: Annotated[Value, _doc("Bound on the felt acceleration |a|")]
    max_fuel: Annotated[Value, _doc("Bound on the integral of |a| d tau")]
    start_velocity: Annotated[Velocity, _doc("dx^i/dt at the start")]
    end_velocity: Annotated[Velocity, _doc("dx^i/dt at the end")]
    keep: Annotated[Texts, _doc("Inequalities that hold all along the path")]
    match: Annotated[str, _doc("A twin whose peak acceleration and end velocities are the limits")]
    start: Annotated[Values, _doc("Coordinates that replace those of the shared start")]
    end: Annotated[Values | str, _doc("Coordinates that replace the shared end's, or a twin")]


Range = TypedDict(
    "Range",
    {
        "from": Required[Value],
        "to": Required[Value],
        "count": Required[Value],
        "spacing": Literal["linear", "log"],
    },
    total=False,
)


class Crossing(TypedDict):
    """Where along a sweep two twins age equally."""

    between: Annotated[Sequence[str], _doc("Two twins")]
    along: Annotated[str, _doc("A swept parameter")]


Beacon = TypedDict(
    "Beacon",
    {
        "from": Required[Annotated[str, _doc("The twin who sends")]],
        "to": Required[Annotated[str, _doc("The twin who receives")]],
        "every": Annotated[Value, _doc("The period, on the sender's clock")],
        "at": Annotated[Sequence[Value] | Value, _doc("Readings of the sender's clock")],
    },
    total=False,
)


class Panel(TypedDict, total=False):
    """One plot."""

    plot: Required[Plot]
    scenario: str
    title: str
    twins: Annotated[Texts, _doc("The twins to draw; all, if left out")]
    at: Annotated[Mapping[str, Sequence[Value] | Value], _doc("The swept values to draw")]
    x: Annotated[str, _doc("curves, map: the swept parameter along the bottom")]
    y: Annotated[Texts, _doc("curves, map: columns, ratios or crossings to draw")]


class Scenario(TypedDict, total=False):
    """Two events in one spacetime, and the twins who travel between them."""

    title: str
    metric: Annotated[str | Annotated[Metric, _closed(Metric)], _doc("A built-in name, or own")]
    parameters: Annotated[Values, _BLANK, _doc("Names for expressions, in any order")]
    start: Annotated[Values, _doc("The event at which the twins part")]
    end: Annotated[Values | str, _doc("The event at which they meet, or the twin who ends there")]
    twins: Mapping[str, Annotated[Twin, _closed(Twin)]]
    sweep: Annotated[
        Mapping[str, Sequence[Value] | Annotated[Range, _closed(Range)]],
        _BLANK,
        _doc("Values of parameters; every combination is solved"),
    ]
    time_unit: Annotated[Value, _doc("The unit of every reported time, such as year")]
    tolerance: Annotated[Value, _doc("Relative error allowed in proper time; 1e-9 by default")]
    time_limit: Annotated[Value, _doc("Seconds of computing after which a path is given up")]
    signals: Annotated[Mapping[str, Annotated[Beacon, _closed(Beacon)]], _BLANK, _doc("Flashes")]
    solver: Annotated[Literal["auto", "ipopt"], _doc("ipopt solves every sweep point by IPOPT")]
    ratios: Annotated[Mapping[str, Sequence[str]], _BLANK, _doc("Pairs of twins to divide")]
    crossings: Annotated[Mapping[str, Annotated[Crossing, _closed(Crossing)]], _BLANK]


_Panel = Annotated[Panel, _closed(Panel)]


class Config(Scenario, total=False):
    """A twinopt study."""

    scenarios: Annotated[
        Mapping[str, Annotated[Scenario, _closed(Scenario)]],
        _doc("Several scenarios; the top-level keys are their defaults"),
    ]
    figures: Annotated[
        Mapping[str, Sequence[_Panel] | _Panel], _doc("The panels of each figure, by file name")
    ]


@cache
def _adapter() -> TypeAdapter[Config]:
    return TypeAdapter(Annotated[Config, _closed(Config)])


def json_schema() -> dict[str, Any]:
    schema = _adapter().json_schema()
    for name in ("Twin", "Scenario"):  # `stay_at_home:` with nothing after it
        schema["$defs"][name]["type"] = ["object", "null"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def validate(data: Any) -> Config:
    """The data itself, once it has the right shape."""
    try:
        return _adapter().validate_python(data)
    except ValidationError as error:
        found = [(_place(data, fault), fault) for fault in error.errors()[:200]]
    # Each alternative of a setting reports a fault; the deepest is of the form that was meant.
    deepest = max((w for w, _ in found if w[: len(found[0][0])] == found[0][0]), key=len)
    raise ConfigError(_cause([fault for where, fault in found if where == deepest]), deepest)


def _place(data: Any, fault: Any) -> tuple[str | int, ...]:
    """A fault's keys, without the names of types that pydantic mixes in."""
    where = []
    for key in (*fault["loc"], fault.get("ctx", {}).get("key")):
        if (isinstance(data, dict) and key in data) or (
            isinstance(data, list) and isinstance(key, int)
        ):
            data = data[key]
            where.append(key)
    return tuple(where)


def _cause(faults: list[Any]) -> str:
    forms, words, given = [], [], faults[0]["input"]
    for fault in faults:
        kind = fault["type"]
        if kind == "unknown_key":
            return str(fault["ctx"]["cause"])
        if kind == "missing":
            return f"{quote(fault['loc'][-1])} is missing; add it"
        if kind == "literal_error":
            words += re.findall("'(.*?)'", fault["ctx"]["expected"])
        elif kind.startswith(("dict", "mapping")):
            forms.append("'name: value' pairs")
        else:
            forms.append("one value" if kind.startswith(("string", "float")) else "a list [a, b]")
    if words and isinstance(given, str):
        other = f" (it also takes {forms[0]})" if forms else ""
        return f"{quote(given)} is not a choice here{other}; {suggest(given, words)}"
    found = {dict: "'name: value' pairs", list: "a list", type(None): "nothing"}.get(type(given))
    wanted = " or ".join(dict.fromkeys([*map(quote, words), *forms]))
    return f"found {found or quote(given)}; give {wanted}"
