"""What `fit` returns and `load` reads back."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lcdif_jax.data.dataset import Coding
from lcdif_jax.errors import InputError, Notice
from lcdif_jax.model.parameters import Parameters
from lcdif_jax.results.stored_tables import Table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Model:
    """The best confirmatory model with some number of classes. Its arrays are NumPy's."""

    parameters: Parameters
    class_probabilities: np.ndarray
    log_likelihood: float
    n_parameters: int
    bic: float
    aic: float
    sabic: float
    icl: float
    converged: bool
    n_starts: int
    n_starts_at_best: int
    n_nodes: int
    quadrature_error: float
    """The log-likelihood on a finer rule, less the reported one."""

    @property
    def n_classes(self) -> int:
        return self.parameters.n_classes

    @property
    def has_dif(self) -> np.ndarray:
        """[J]: whether each item has an effect of either kind in any class."""
        return (self.parameters.effects != 0).any(axis=(0, 2))


class Scores(NamedTuple):
    """One entry per input row. A row without answers has NaN."""

    class_probabilities: np.ndarray
    theta: np.ndarray
    theta_sd: np.ndarray
    theta_one_class: np.ndarray
    n_answered: np.ndarray
    weights: np.ndarray
    ids: list[str] | None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The models that were compared, and everything known about the selected one."""

    coding: Coding
    n_respondents: float
    models: tuple[Model, ...]
    selected_n_classes: int
    baseline: Model
    """The one-class model, whether or not it was among those compared."""
    scores: Scores
    settings: Mapping[str, Any]
    """The arguments of `fit` that repeat the run, and under "data" the file's name."""
    environment: Mapping[str, str]
    """The device, the precision and the versions that made the result."""
    warnings: tuple[Notice, ...] = ()
    stored_tables: Mapping[str, Table] = field(default_factory=dict)

    @property
    def item_names(self) -> list[str]:
        return [item.name for item in self.coding.items]

    @property
    def selected(self) -> Model:
        return self.model(self.selected_n_classes)

    @property
    def dif_items(self) -> list[str]:
        """The items with DIF under the selected model."""
        return [self.item_names[j] for j in np.flatnonzero(self.selected.has_dif)]

    def model(self, n_classes: int | None = None) -> Model:
        """The best model with `n_classes` classes; by default, the selected one."""
        wanted = self.selected_n_classes if n_classes is None else n_classes
        for model in (*self.models, self.baseline):
            if model.n_classes == wanted:
                return model
        fitted = ", ".join(str(model.n_classes) for model in self.models)
        raise InputError(f"No model with {wanted} classes was fitted, only with {fitted}.")

    @property
    def table_names(self) -> list[str]:
        from lcdif_jax.results.tables import DERIVED

        return [*DERIVED, *self.stored_tables]

    def table(self, name: str, n_classes: int | None = None) -> pd.DataFrame:
        """One of `table_names`. `n_classes` asks for another model's than the selected one's."""
        from lcdif_jax.results.tables import table

        return table(self, name, n_classes)

    def score(self, data: Any, *, n_classes: int | None = None, **reading: Any) -> pd.DataFrame:
        """Class posteriors and trait scores of any respondents, one row per row of `data`.

        `reading` takes further `missing` codes, `header`, `sheet` and `encoding` for a file, and
        `group` and `covariates` as arrays.
        What was guessed in reading is in the frame's `attrs["warnings"]`.
        """
        from lcdif_jax.data.prepare import recode
        from lcdif_jax.results.scoring import score_dataset, scores_frame

        dataset = recode(data, self.coding, **reading)
        scores = score_dataset(dataset, self.model(n_classes), self.baseline)
        frame = scores_frame(scores, self.coding.id_column)
        frame.attrs["warnings"] = list(dataset.warnings)
        return frame

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON. An earlier file stays whole if the write fails."""
        from lcdif_jax.data.write import write_atomically
        from lcdif_jax.results.file_format import to_json

        write_atomically({Path(path): to_json(self)})

    def summary(self) -> str:
        from lcdif_jax.results.summary import as_text

        return as_text(self)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from lcdif_jax.results.summary import as_html

        return as_html(self)
