"""Decides which jobs are left, and stores each as it ends."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from fnmatch import fnmatchcase
from pathlib import Path

from tqdm import tqdm

from experiments import workers
from experiments.store import Store
from experiments.study import Job, StudyError


def matching(names: Iterable[str], patterns: str, flag: str) -> set[str]:
    """The names that any of the comma-separated shell patterns matches."""
    known, chosen = list(names), set()
    for pattern in patterns.split(","):
        found = {name for name in known if fnmatchcase(name, pattern.strip())}
        if not found:
            raise StudyError(f"{flag} {pattern!r} matches none of {', '.join(known)}.")
        chosen |= found
    return chosen


def jobs_left(
    store: Store,
    replications: int,
    conditions: str = "*",
    arms: str = "*",
    retry_failed: bool = False,
) -> list[Job]:
    """Sorted by shape, so that each is compiled once."""
    study = store.study
    names = matching((condition.name for condition in study.conditions), conditions, "--conditions")
    chosen_arms = matching(study.arms, arms, "--arms")
    done = {r[:3] for r in store.records(replications) if not (retry_failed and r.failure)}
    jobs = [
        Job(study.replicate, condition, arm, options, number)
        for number in range(min(replications, study.most_replications or replications))
        for condition in study.conditions
        for arm, options in study.arms.items()
        if condition.name in names
        and arm in chosen_arms
        and (condition.name, arm, number) not in done
    ]
    return sorted(jobs, key=lambda job: job.condition.shape)


def run(
    jobs: Sequence[Job],
    store: Store,
    cache: Path,
    n_workers: int = 1,
    scheduler: str | None = None,
) -> None:
    """Only this process writes to the store, so workers need no shared file system."""
    if not jobs:
        return
    if scheduler:
        records = workers.on_cluster(jobs, cache, scheduler)
    elif min(n_workers, len(jobs)) > 1:
        records = workers.in_processes(jobs, cache, min(n_workers, len(jobs)))
    else:
        records = workers.in_this_process(jobs, cache)
    with closing(records):
        for record in tqdm(records, store.study.name, len(jobs), unit="job", disable=None):
            store.save(record)
