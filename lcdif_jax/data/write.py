"""Writing results so that a spreadsheet runs nothing in them, and a failure spoils nothing."""

import os
import secrets
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from lcdif_jax.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_text(frame: pd.DataFrame) -> str:
    """A frame as CSV, without its index. Text that could start a formula gets an apostrophe."""
    safe = frame.copy(deep=False)
    for k, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(k, pd.array([_as_text(cell) for cell in frame.iloc[:, k]], dtype=object))
    return safe.to_csv(
        index=False,
        header=[str(_as_text(name)) for name in frame.columns],
        lineterminator="\n",
    )


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    # The writer quotes a line feed but not a lone carriage return, which would start a new row.
    text = cell.replace("\r\n", "\n").replace("\r", "\n")
    risky = text.startswith(("\t", "\n")) or text.lstrip().startswith(_FORMULA_STARTS)
    is_number = text.startswith("-") and text[1:].replace(".", "", 1).isdecimal()
    return f"'{text}" if risky and not is_number else text


def write_atomically(files: Mapping[Path, str | bytes]) -> None:
    """Write every file in full beside its target, and only then put them all in place."""
    drafts: dict[Path, Path] = {}
    target = None
    try:
        for name, content in files.items():
            target = Path(name)
            if target.is_dir():
                raise InputError(f"{target} cannot be written: it is a folder.")
            # Not tempfile, whose files only their owner may read.
            drafts[target] = target.with_name(f".{secrets.token_hex(8)}.tmp")
            with drafts[target].open("xb") as stream:
                stream.write(content.encode() if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
        for target, draft in drafts.items():
            os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror or error}.") from error
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def ensure_writable(folder: str | os.PathLike[str]) -> None:
    """Create `folder` and try a write in it, so that a fault shows before the work is done."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"\0")
    except OSError as error:
        reason = "it is a file" if Path(folder).is_file() else error.strerror or error
        raise InputError(f"The folder {folder} cannot be written to: {reason}.") from error
