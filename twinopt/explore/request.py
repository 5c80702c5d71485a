"""What a page may ask. It sends all that it shows each time, so the server holds only caches."""

from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta, Struct

from twinopt.config.reader import MAX_BYTES

MAX_REQUEST = 3 * MAX_BYTES  # a config, doubled by JSON's escapes, and the names beside it


@dataclass(frozen=True)
class Choice:
    """What a tab shows. `picks` holds the place of each swept parameter among its values."""

    text: str
    scenario: str | None = None
    picks: tuple[tuple[str, int], ...] = ()


class Request(Struct, frozen=True, forbid_unknown_fields=True):
    """`serial` counts a tab's requests. `target` names a handle or a slider, and `to` is a
    point of the picture or a value."""

    tab: Annotated[str, Meta(max_length=64)]
    serial: int
    action: Literal["open", "type", "drag", "slide", "add", "settle"]
    text: str
    scenario: str | None = None
    picks: dict[str, int] = {}
    view: Literal["orbit", "spacetime"] | None = None
    target: str = ""
    to: tuple[float, float] = (0, 0)  # finite, as the decoder refuses any other number

    @property
    def choice(self) -> Choice:
        return Choice(self.text, self.scenario, tuple(sorted(self.picks.items())))

    @property
    def is_live(self) -> bool:
        """Whether more of the same is on its way, so that a cold solve is not yet worthwhile."""
        return self.action in ("drag", "slide")
