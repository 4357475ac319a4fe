"""What a study is, as the runner and the store see it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

Options = Mapping[str, Any]
"""Keyword arguments of `lcdif_jax.fit`."""
Outcome = dict[str, Any]
"""What one replication measured, in types that JSON holds."""
Files = dict[str, str | bytes]


class StudyError(Exception):
    """A run cannot start or go on. The message says what to do."""


class Condition(Protocol):
    """Its `repr` must cover all that decides its data, since the store compares that."""

    @property
    def name(self) -> str: ...

    @property
    def shape(self) -> tuple[int, int, int]:
        """Respondents, items and classes, which decide what JAX compiles."""


class Job(NamedTuple):
    """One arm on one data set. It holds all that a worker needs."""

    replicate: Callable[["Job"], Outcome]
    condition: Any
    arm: str
    options: Options
    number: int


class Record(NamedTuple):
    """A finished job, which has either an outcome or a failure."""

    condition: str
    arm: str
    number: int
    outcome: Outcome
    failure: str = ""
    """The traceback."""


@dataclass(frozen=True)
class Study:
    name: str
    conditions: Sequence[Condition]
    arms: Mapping[str, Options]
    replicate: Callable[[Job], Outcome]
    summarise: Callable[["Study", list[Record]], Files]
    most_replications: int | None = None
    """One, for a study of real data."""

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "conditions": [repr(condition) for condition in self.conditions],
            "arms": {arm: repr(sorted(options.items())) for arm, options in self.arms.items()},
        }
