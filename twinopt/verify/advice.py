"""The range of the tolerance, and the value that a failed row may advise."""

LOOSEST = 1e-3
"""The greatest tolerance that a config may ask for."""

OPTIMUM_TOLERANCE = 1e-8
"""An interior-point method can vouch for no less."""

_ROOM = 3  # as the figure is rounded to one digit, and a second solve rounds otherwise


def accepting(share: float) -> str:
    """The first of two remedies, if a tolerance is allowed that accepts this relative error."""
    return f"set 'tolerance' to {_ROOM * share:.0e}, or " if _ROOM * share <= LOOSEST else ""
