"""Runs the diagnostics, and whichever further analyses were asked for."""

from concurrent.futures import Executor
from typing import NamedTuple

from lcdif_jax.data.dataset import Dataset
from lcdif_jax.errors import Notice
from lcdif_jax.model.responses import Responses
from lcdif_jax.results.result import Result
from lcdif_jax.results.stored_tables import Table
from lcdif_jax.search.analysis import Outcome
from lcdif_jax.search.plan import Plan


class Requests(NamedTuple):
    standard_errors: bool
    bootstrap: int
    class_test: int
    executor: Executor | None
    progress: bool | None

    def check(self, plan: Plan, rows: Responses) -> None:
        """Refuse what cannot be done, before the fit starts."""


def follow_up(
    result: Result,
    dataset: Dataset,
    rows: Responses,
    plan: Plan,
    outcome: Outcome,
    requests: Requests,
) -> tuple[dict[str, Table], list[Notice]]:
    """`rows` are the rows of `dataset` that have an answer and a positive weight."""
    return {}, []
