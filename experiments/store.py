"""Finished replications on disk, one JSON file each."""

import json
import os
from pathlib import Path

from experiments.study import Record, Study, StudyError


def write_atomically(path: Path, content: str | bytes) -> None:
    """A kill leaves the old file or the new one, never part of either."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with partial.open("wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


class Store:
    """The replications of one study, all made with the same settings."""

    def __init__(self, folder: Path, study: Study) -> None:
        self.folder, self.study = folder, study
        settings = folder / "settings.json"
        expected = json.dumps(study.settings, indent=1) + "\n"
        if not settings.exists() and not any(folder.glob("*/*/*.json")):
            write_atomically(settings, expected)
        elif not settings.exists() or settings.read_text() != expected:
            raise StudyError(
                f"{folder} has other settings or data. Delete it, or give another --store."
            )

    def save(self, record: Record) -> None:
        path = self.folder / record.condition / record.arm / f"{record.number:04d}.json"
        write_atomically(path, json.dumps({"outcome": record.outcome, "failure": record.failure}))

    def records(self, below: int | None = None) -> list[Record]:
        """Those with a number under `below`, in an order that ignores when each finished."""
        found = []
        for condition in self.study.conditions:
            for arm in self.study.arms:
                paths = (self.folder / condition.name / arm).glob("[0-9]*.json")
                for number, path in sorted((int(path.stem), path) for path in paths):
                    if below is None or number < below:
                        found.append(_read(path, condition.name, arm, number))
        return found


def _read(path: Path, condition: str, arm: str, number: int) -> Record:
    try:
        return Record(condition, arm, number, **json.loads(path.read_text()))
    except (TypeError, ValueError) as error:
        raise StudyError(f"{path} is damaged. Delete it, and it will be run again.") from error
