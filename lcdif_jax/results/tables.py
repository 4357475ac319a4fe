"""A result's tables, as data frames."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lcdif_jax.errors import InputError
from lcdif_jax.results.result import Model, Result
from lcdif_jax.results.scoring import scores_frame
from lcdif_jax.results.stored_tables import COLUMNS


def _models(result: Result, _: Model) -> pd.DataFrame:
    fields = ("n_classes", "log_likelihood", "n_parameters", "bic", "aic", "sabic", "icl")
    return pd.DataFrame(
        {name: getattr(model, name) for name in fields}
        | {
            "n_dif_items": int(model.has_dif.sum()),
            "converged": model.converged,
            "n_starts": model.n_starts,
            "n_starts_at_best": model.n_starts_at_best,
            "selected": model.n_classes == result.selected_n_classes,
        }
        for model in result.models
    )


def _classes(result: Result, model: Model) -> pd.DataFrame:
    frame = pd.DataFrame(
        {
            "class": range(model.n_classes),
            "share": model.class_probabilities,
            "trait_mean": model.parameters.trait_means,
            "trait_sd": model.parameters.trait_sds,
            "n_dif_items": np.r_[0, (model.parameters.effects != 0).any(axis=0).sum(axis=0)],
        }
    )
    if (labels := result.coding.group_labels) and model.n_classes > 1:
        frame.insert(1, "group", [*map(str, labels)] + [""] * (model.n_classes - len(labels)))
    return frame


def _items(result: Result, model: Model) -> pd.DataFrame:
    p = model.parameters
    thresholds = np.where(np.isfinite(p.thresholds), p.thresholds, np.nan)
    columns: dict[str, Any] = {
        "item": result.item_names,
        "categories": [" | ".join(map(str, item.categories)) for item in result.coding.items],
        "has_dif": model.has_dif,
        "slope": p.slopes,
    }
    columns |= {f"threshold_{m}": values for m, values in enumerate(thresholds.T, 1)}
    for k in range(1, model.n_classes):
        columns[f"uniform_dif_class_{k}"] = p.uniform_dif[:, k]
        columns[f"nonuniform_dif_class_{k}"] = p.nonuniform_dif[:, k]
    return pd.DataFrame(columns)


def _covariates(result: Result, model: Model) -> pd.DataFrame:
    terms = ("(intercept)", *result.coding.covariate_names)
    logits = model.parameters.class_logits
    rows = [
        (k, term, logits[i, k]) for k in range(1, model.n_classes) for i, term in enumerate(terms)
    ]
    return pd.DataFrame(rows, columns=["class", "term", "log_odds"])


def _respondents(result: Result, model: Model) -> pd.DataFrame:
    if model.n_classes != result.selected_n_classes:
        raise InputError("Only the selected model's scores are kept. Use score(data, n_classes=).")
    return scores_frame(result.scores, result.coding.id_column)


DERIVED: dict[str, Callable[[Result, Model], pd.DataFrame]] = {
    "models": _models,
    "classes": _classes,
    "items": _items,
    "covariates": _covariates,
    "respondents": _respondents,
}


def table(result: Result, name: str, n_classes: int | None) -> pd.DataFrame:
    if name in DERIVED:
        return DERIVED[name](result, result.model(n_classes))
    if name not in result.stored_tables:
        raise InputError(
            f"This result has no table {name!r}, only {', '.join(result.table_names)}."
        )
    dtypes = {"": float, "i": int, "i?": "Int64", "b": bool}
    kinds = {column: dtypes[kind] for column, kind in COLUMNS[name].items() if kind in dtypes}
    frame = pd.DataFrame(result.stored_tables[name]).astype(kinds)
    if n_classes is None:
        return frame
    if "n_classes" in frame:
        return frame[frame["n_classes"] == n_classes].reset_index(drop=True)
    if n_classes != result.selected_n_classes:
        raise InputError(f"The table {name!r} exists for the selected model only.")
    return frame
