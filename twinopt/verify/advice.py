"""The range of the tolerance, and the value that a failed row may advise."""

LOOSEST = 1e-3
"""The greatest tolerance that a config may ask for."""

OPTIMUM_TOLERANCE = 1e-8
"""The least tolerance of an optimum, as an interior-point method ends about that far from it."""

_ROOM = 3  # a safety factor: the advice has one digit, and a second solve's error differs a little


def accepting(share: float) -> str:
    """The first of two remedies, if a tolerance is allowed that accepts this relative error."""
    return f"set 'tolerance' to {_ROOM * share:.0e}, or " if _ROOM * share <= LOOSEST else ""
