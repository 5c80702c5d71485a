"""The loop that every adaptive solver runs: solve, estimate, refine."""

from collections.abc import Callable
from enum import Enum, auto
from typing import TypeVar

from twinopt.interrupts import checkpoint

Guess = TypeVar("Guess")
Solution = TypeVar("Solution")


class Convergence(Enum):
    DONE = auto()
    DIVERGED = auto()
    CAPPED = auto()


def refine(
    guess: Guess,
    solve: Callable[[Guess], Solution | None],
    improve: Callable[[Solution], Guess | None],
    affordable: Callable[[Guess], bool],
    passes: int,
) -> tuple[Solution | None, Convergence]:
    """The last solution, and why it is the last.

    `solve` gives None where it does not converge. `improve` gives the guess for the next pass,
    on a better mesh, or None where another pass would not help.
    """
    solution: Solution | None = None
    for _ in range(passes):
        checkpoint()
        if not affordable(guess):
            break
        if (found := solve(guess)) is None:
            return solution, Convergence.DIVERGED
        solution = found
        if (better := improve(solution)) is None:
            return solution, Convergence.DONE
        guess = better
    return solution, Convergence.CAPPED
