"""`result.json`: strict JSON that holds data only, so loading it never executes anything."""

import json
import math
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from lcdif_jax.data.dataset import Coding
from lcdif_jax.errors import InputError, Notice
from lcdif_jax.limits import MAX_CLASSES, MAX_UNPACKED_BYTES, refuse_above
from lcdif_jax.model.parameters import Parameters
from lcdif_jax.results.result import Model, Result, Scores
from lcdif_jax.results.stored_tables import COLUMNS, is_sound

FORMAT_VERSION = 1
_MAX_NODES = 2_000
_SCALARS = {
    field.name: {"float": float, "int": int, "bool": bool}[str(field.type)]
    for field in fields(Model)
    if field.type in ("float", "int", "bool")
}


def to_json(result: Result) -> str:
    coding, n = result.coding.to_json(), result.n_respondents
    readable = {
        "format_version": FORMAT_VERSION,
        "n_respondents": int(n) if n == int(n) else n,
        "items": coding.pop("items"),
        "selected_n_classes": result.selected_n_classes,
        "models": [_model_entry(model) for model in result.models],
        "warnings": [notice._asdict() for notice in result.warnings],
        "settings": dict(result.settings),
        "environment": dict(result.environment),
        "coding": coding,
        "baseline": _model_entry(result.baseline),
    }
    scores = {name: _with_nulls(values) for name, values in result.scores._asdict().items()}
    # Indented, the long arrays would take a line per number and Python's slow encoder.
    bulky = json.dumps({"tables": result.stored_tables, "scores": scores}, allow_nan=False)
    return f"{json.dumps(readable, indent=1, allow_nan=False)[:-2]},\n {bulky[1:]}\n"


def _with_nulls(values: Any) -> Any:
    if not isinstance(values, np.ndarray):
        return values
    missing = np.isnan(values)
    return (np.where(missing, np.array(None), values) if missing.any() else values).tolist()


def _model_entry(model: Model) -> dict[str, Any]:
    parameters = {name: values.tolist() for name, values in model.parameters._asdict().items()}
    parameters["thresholds"] = [[*filter(math.isfinite, row)] for row in parameters["thresholds"]]
    return {
        "n_classes": model.n_classes,
        **{name: kind(getattr(model, name)) for name, kind in _SCALARS.items()},
        "parameters": {"class_probabilities": model.class_probabilities.tolist(), **parameters},
    }


def read_json(path: Path, what: str) -> Any:
    def finite(text: str) -> float:
        if not math.isfinite(value := float(text)):
            raise ValueError(f"{text} is not a finite number")
        return value

    try:
        refuse_above(path.stat().st_size, MAX_UNPACKED_BYTES, f"bytes in {path}")
        return json.loads(path.read_bytes(), parse_constant=finite, parse_float=finite)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not {what}: it is not complete JSON ({error}).") from error


def read_result(path: Path) -> Result:
    """`path` is the file, or the output folder that holds it."""
    path = path / "result.json" if path.is_dir() else path
    stored = read_json(path, "a result of lcdif-jax")
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is not a result of lcdif-jax: it has no valid format_version.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, from a newer lcdif-jax. This one reads up to "
            f"version {FORMAT_VERSION}: please upgrade."
        )
    try:
        return _result(stored)
    except KeyError as error:
        raise InputError(f"{path} is damaged, or not from lcdif-jax: it lacks {error}.") from error
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{path} is damaged: {str(error).rstrip('.')}.") from error


def _require(sound: Any, what: str) -> None:
    if not sound:
        raise ValueError(f"{what} is not valid")


def _typed(entry: dict[str, Any], name: str, kind: type) -> Any:
    _require(type(entry[name]) in ((int, float) if kind is float else (kind,)), f"'{name}'")
    return kind(entry[name])


def _result(stored: dict[str, Any]) -> Result:
    coding = Coding.from_json({**_typed(stored, "coding", dict), "items": stored["items"]})
    models = tuple(_model(entry, coding) for entry in _typed(stored, "models", list))
    counts, selected = [m.n_classes for m in models], _typed(stored, "selected_n_classes", int)
    _require(selected in counts and len(set(counts)) == len(counts), "'selected_n_classes'")
    baseline = _model(stored["baseline"], coding)
    _require(baseline.n_classes == 1, "'baseline'")
    tables = {k: table for k, table in _typed(stored, "tables", dict).items() if k in COLUMNS}
    for name in {"path", *tables}:
        _require(is_sound(name, tables[name]), f"the table '{name}'")
    n_respondents = _typed(stored, "n_respondents", float)
    _require(n_respondents > 0, "'n_respondents'")
    notices = _typed(stored, "warnings", list)
    return Result(
        coding,
        n_respondents,
        models,
        selected,
        baseline,
        _scores(_typed(stored, "scores", dict), selected),
        _typed(stored, "settings", dict),
        _typed(stored, "environment", dict),
        tuple(Notice(_typed(n, "code", str), _typed(n, "message", str)) for n in notices),
        tables,
    )


def _model(entry: dict[str, Any], coding: Coding) -> Model:
    given = _typed(entry, "parameters", dict)
    parameters = Parameters.create(
        **{name: _typed(given, name, list) for name in Parameters._fields}
    )
    shares = np.asarray(given["class_probabilities"], float)
    count = parameters.n_classes
    _require(count == entry["n_classes"] <= MAX_CLASSES, "'n_classes'")
    _require(shares.shape == (count,) and abs(shares.sum() - 1) < 1e-6, "'class_probabilities'")
    _require(len(parameters.class_logits) == 1 + len(coding.covariate_names), "'class_logits'")
    lengths = [len(item.categories) - 1 for item in coding.items]
    _require([len(row) for row in given["thresholds"]] == lengths, "'thresholds'")
    model = Model(parameters, shares, **{k: _typed(entry, k, kind) for k, kind in _SCALARS.items()})
    _require(2 <= model.n_nodes <= _MAX_NODES, "'n_nodes'")
    return model


def _scores(stored: dict[str, Any], n_classes: int) -> Scores:
    n_answered = np.asarray(_typed(stored, "n_answered", list), np.int64)
    n_rows, ids = len(n_answered), stored["ids"]
    _require(n_answered.ndim == 1 and n_answered.any(), "'n_answered'")
    arrays = {}
    for name in ("class_probabilities", "theta", "theta_sd", "theta_one_class", "weights"):
        arrays[name] = values = np.asarray(stored[name], float)
        shape = (n_rows, n_classes) if name == "class_probabilities" else (n_rows,)
        _require(values.shape == shape and np.isfinite(values[n_answered > 0]).all(), f"'{name}'")
    _require(ids is None or [*map(type, _typed(stored, "ids", list))] == [str] * n_rows, "'ids'")
    return Scores(n_answered=n_answered, ids=ids, **arrays)
