"""The `lcdif fit` command that repeats a run."""

import csv
import inspect
import io
import re
import shlex
from collections.abc import Mapping
from typing import Any

from lcdif_jax.api import fit
from lcdif_jax.data.cells import entries_of
from lcdif_jax.results.result import Result

_FLAGS = {"n_classes": "classes", "n_starts": "starts", "n_nodes": "nodes", "id_column": "id"}
_ALWAYS = ("n_classes", "seed")


def _is_object(result: Result, value: Any) -> bool:
    """Whether a setting only describes a Python object, and is not a column named like `<b>`."""
    coding = result.coding
    columns = [*result.item_names, coding.group, coding.weights, coding.id_column]
    columns += [covariate.column for covariate in coding.covariates]
    described = isinstance(value, str) and re.fullmatch(r"<\w+(\(.*\))?>", value, re.DOTALL)
    return bool(described) and value not in columns


def _listed(value: Any) -> str:
    if isinstance(value, Mapping):
        value = [f"{name}={code}" for name, codes in value.items() for code in entries_of(codes)]
    if not isinstance(value, list | tuple):
        return str(value)
    line = io.StringIO()
    csv.writer(line).writerow(value)
    return line.getvalue().removesuffix("\r\n")


def repeat_command(result: Result) -> tuple[list[str], list[str]]:
    """The command in pieces of one option each, and the settings that it cannot express."""
    data, lost = result.settings.get("data"), []
    if not isinstance(data, str) or _is_object(result, data):
        data, lost = "FILE", ["data"]
    pieces = [f"lcdif fit {shlex.quote(f'./{data}' if data.startswith('-') else data)}"]
    for key, argument in list(inspect.signature(fit).parameters.items())[1:]:
        value, default = result.settings.get(key), argument.default
        usual = value == default or (value == [] and default == ())
        if value is None or (usual and key not in _ALWAYS):
            continue
        flag = _FLAGS.get(key, key.replace("_", "-"))
        if _is_object(result, value):
            lost.append(key)
        elif isinstance(value, bool):
            pieces.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            text = _listed(value)
            pieces.append(f"--{flag}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}")
    return [*pieces, "--out out"], lost
