"""The keys of a config. The same classes validate files, type the API and give the JSON Schema."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Required, TypedDict

from twinopt.config.shapes import BLANK, checked, described

Value = str | float
"""A number, or an expression as text."""

Values = Mapping[str, Value]
Texts = Sequence[str] | str
Plot = Literal[
    "orbit", "spacetime", "space", "embedding", "thrust", "profile", "clocks", "curves", "map",
    "seen", "shift",
]  # fmt: skip


class _Doc(str):
    """A key's description in the JSON Schema."""


class Metric(TypedDict, total=False):
    """A metric of one's own."""

    coordinates: Required[Annotated[Sequence[str], _Doc("Two to four names, time first")]]
    line_element: Required[Annotated[str, _Doc("ds^2, with signature (-+++)")]]
    definitions: Annotated[Values, _Doc("Shorthands for the line element and the domain")]
    periodic: Annotated[Values, _Doc("The period of each periodic coordinate")]
    domain: Annotated[Texts, _Doc("Inequalities that hold wherever the chart does")]
    description: str
    other_charts: Annotated[str, _Doc("Said of an event outside the domain")]


Leg = TypedDict(
    "Leg",
    {
        "thrust": Annotated[Values, _Doc("The felt acceleration along the twin's own axes")],
        "kick": Annotated[Values, _Doc("An instant boost along those axes, as a rapidity")],
        "for": Annotated[Value, _Doc("How long the leg lasts, by the twin's own clock")],
        "until": Annotated[str, _Doc("An inequality that ends the leg as it turns true")],
    },
    total=False,
)

Velocity = Literal["rest", "free", "circular"] | Values
Waypoint = Mapping[str, Value | Values]
_GOAL = _Doc("proper_time, fuel, or a coordinate of the end that is free")


class Twin(TypedDict, total=False):
    """How one twin travels. With no keys, it falls freely."""

    winding: Annotated[Value, _Doc("Whole periods added to the end's periodic coordinate")]
    acceleration: Annotated[Values, _Doc("Spatial components a^i of the four-acceleration")]
    path: Annotated[Literal["stay"] | Values, _Doc("The worldline, as functions of time")]
    through: Annotated[Sequence[Values], _Doc("Places on a smooth path, at equal steps of time")]
    geodesics: Annotated[Literal["all"], _Doc("A row for every geodesic found")]
    legs: Annotated[Sequence[Leg], _Doc("Burns, coasts and kicks")]
    maximise: Annotated[str, _GOAL]
    maximize: Annotated[str, _GOAL]
    minimise: Annotated[str, _GOAL]
    minimize: Annotated[str, _GOAL]
    via: Annotated[Sequence[Waypoint], _Doc("Coordinates, and a velocity, to pass in order")]
    max_proper_time: Annotated[Value, _Doc("Bound on the twin's ageing")]
    max_acceleration: Annotated[Value, _Doc("Bound on the felt acceleration |a|")]
    max_fuel: Annotated[Value, _Doc("Bound on the integral of |a| d tau")]
    start_velocity: Annotated[Velocity, _Doc("dx^i/dt at the start")]
    end_velocity: Annotated[Velocity, _Doc("dx^i/dt at the end")]
    keep: Annotated[Texts, _Doc("Inequalities that hold all along the path")]
    match: Annotated[str, _Doc("A twin whose peak acceleration and end velocities are the limits")]
    start: Annotated[Values, _Doc("Coordinates that replace those of the shared start")]
    end: Annotated[Values | str, _Doc("Coordinates that replace the shared end's, or a twin")]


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

    between: Annotated[Sequence[str], _Doc("Two twins")]
    along: Annotated[str, _Doc("A swept parameter")]


SignalKeys = TypedDict(
    "SignalKeys",
    {
        "from": Required[Annotated[str, _Doc("The twin who sends")]],
        "to": Required[Annotated[str, _Doc("The twin who receives")]],
        "every": Annotated[Value, _Doc("The period, on the sender's clock")],
        "at": Annotated[Sequence[Value] | Value, _Doc("Readings of the sender's clock")],
    },
    total=False,
)


class Panel(TypedDict, total=False):
    """One plot."""

    plot: Required[Plot]
    scenario: str
    title: str
    twins: Annotated[Texts, _Doc("The twins to draw; all, if left out")]
    at: Annotated[Mapping[str, Sequence[Value] | Value], _Doc("The swept values to draw")]
    x: Annotated[str, _Doc("curves, map: the swept parameter along the bottom")]
    y: Annotated[Texts, _Doc("curves, map: columns, ratios or crossings to draw")]


class Scenario(TypedDict, total=False):
    """Two events in one spacetime, and the twins who travel between them."""

    title: str
    metric: Annotated[str | Metric, _Doc("A built-in name, or own")]
    parameters: Annotated[Values, BLANK, _Doc("Names for expressions, in any order")]
    start: Annotated[Values, _Doc("The event at which the twins part")]
    end: Annotated[Values | str, _Doc("The event at which they meet, or the twin who ends there")]
    twins: Mapping[str, Twin]
    sweep: Annotated[
        Mapping[str, Sequence[Value] | Range],
        BLANK,
        _Doc("Values of parameters; every combination is solved"),
    ]
    time_unit: Annotated[Value, _Doc("The unit of every reported time, such as year")]
    tolerance: Annotated[Value, _Doc("Relative error allowed in proper time; 1e-9 by default")]
    time_limit: Annotated[Value, _Doc("Seconds of computing after which a path is given up")]
    signals: Annotated[Mapping[str, SignalKeys], BLANK, _Doc("Flashes")]
    solver: Annotated[Literal["auto", "ipopt"], _Doc("ipopt solves every sweep point by IPOPT")]
    ratios: Annotated[Mapping[str, Sequence[str]], BLANK, _Doc("Pairs of twins to divide")]
    crossings: Annotated[Mapping[str, Crossing], BLANK]


class Config(Scenario, total=False):
    """A twinopt study."""

    scenarios: Annotated[
        Mapping[str, Scenario],
        _Doc("Several scenarios; the top-level keys are their defaults"),
    ]
    figures: Annotated[
        Mapping[str, Sequence[Panel] | Panel], _Doc("The panels of each figure, by file name")
    ]


_RELEASED_NAMES = {"SignalKeys": "Beacon"}
"""What the JSON Schema calls a class, where that is not its name here. Users may refer to these."""


def json_schema() -> dict[str, Any]:
    definitions: dict[str, Any] = {}
    described(Config, definitions, _RELEASED_NAMES)
    schema = definitions.pop("Config") | {"$defs": dict(sorted(definitions.items()))}
    for name in ("Twin", "Scenario"):  # `stay_at_home:` with nothing after it
        schema["$defs"][name]["type"] = ["object", "null"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def validate(data: Any) -> Config:
    """The data itself, once it has the right shape."""
    config: Config = checked(data, Config)
    return config
