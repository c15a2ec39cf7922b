"""The errors that lipgraph raises on purpose."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar

rewording: ContextVar[Callable[[str], str]] = ContextVar("rewording", default=str)
"""Puts a warning, which is written for the command line, in the terms of the caller."""


class LipgraphError(Exception):
    """Something failed on the way, such as a full disk. The message names the cause."""


class UsageError(LipgraphError, ValueError):
    """The caller's mistake: a wrong graph or option, an unreadable input, an output that exists."""


class LackOfMemory(UsageError):
    """More memory would cure it, so work that had only a share can be tried again with all."""


class GraphError(UsageError):
    """A graph is wrong. `problems` holds one sentence for each mistake."""

    def __init__(self, origin: str, problems: Iterable[str]) -> None:
        self.origin = origin
        self.problems = tuple(problems)
        super().__init__(origin, self.problems)

    def __str__(self) -> str:
        problems = [problem + getattr(problem, "excerpt", "") for problem in self.problems]
        if len(problems) == 1:
            return f"{self.origin}: {problems[0]}"
        return "\n  ".join([f"{self.origin}: {len(problems)} mistakes", *problems])


class Cancelled(LipgraphError):
    """The work was given up on request."""


class LipgraphWarning(UserWarning):
    """Something to know that does not stop the work, such as a plugin left out or a depth that had to be cut."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(rewording.get()(arg) if isinstance(arg, str) else arg for arg in args))


def missing_extra(feature: str, extra: str) -> UsageError:
    """The error for a feature whose optional dependencies are not installed."""
    return UsageError(f'{feature} needs the {extra!r} extra: in the lipgraph folder, run pip install ".[{extra}]"')
