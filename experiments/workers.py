"""Runs jobs in this process, in spawned processes, or on a Dask cluster.

JAX is imported late: a spawned worker must be pinned before any library starts its threads.
"""

import multiprocessing
import os
import threading
import traceback
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.queues import SimpleQueue
from pathlib import Path

from experiments.study import Job, Record, StudyError

Records = Generator[Record, None, None]

_last_data_shape: tuple[int, int] | None = None


def run_job(job: Job, cache: Path) -> Record:
    _prepare_jax(job.condition.shape[:2], cache)
    try:
        return Record(job.condition.name, job.arm, job.number, job.replicate(job))
    except MemoryError:
        # The machine's failure, not the method's, so it must not be counted.
        raise
    except Exception:
        return Record(job.condition.name, job.arm, job.number, {}, traceback.format_exc())


def _prepare_jax(data_shape: tuple[int, int], cache: Path) -> None:
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    global _last_data_shape
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(cache))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        compilation_cache.reset_cache()
    if _last_data_shape not in (None, data_shape):
        # Jobs come sorted by shape, so the code for the last one would only fill the memory.
        jax.clear_caches()
    _last_data_shape = data_shape


def in_this_process(jobs: Sequence[Job], cache: Path) -> Records:
    for job in jobs:
        yield run_job(job, cache)


def core_shares(cores: Sequence[int], n_workers: int) -> list[list[int]]:
    """Neighbouring cores for each worker. They overlap only if workers outnumber cores."""
    bounds = [worker * len(cores) // n_workers for worker in range(n_workers + 1)]
    return [list(cores[bounds[i] : max(bounds[i + 1], bounds[i] + 1)]) for i in range(n_workers)]


def _start_worker(shares: SimpleQueue) -> None:
    cores = shares.get()
    if cores and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, cores)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """A pool's workers would otherwise wait for ever after the run is killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def in_processes(jobs: Sequence[Job], cache: Path, n_workers: int) -> Records:
    context = multiprocessing.get_context("spawn")
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    shares = context.SimpleQueue()
    for share in core_shares(cores, n_workers):
        shares.put(share)
    pool = ProcessPoolExecutor(n_workers, context, _start_worker, (shares,))
    try:
        for future in as_completed(pool.submit(run_job, job, cache) for job in jobs):
            yield future.result()
    except BrokenProcessPool as error:
        raise StudyError("A worker died. Repeat the command to resume.") from error
    finally:
        pool.shutdown(cancel_futures=True)
        shares.close()


def on_cluster(jobs: Sequence[Job], cache: Path, address: str) -> Records:
    try:
        import distributed
    except ImportError as error:
        raise StudyError("--scheduler needs Dask: pip install 'lcdif-jax[dask]'.") from error

    with distributed.Client(address, set_as_default=False) as client:
        pending = distributed.as_completed(loop=client.loop)
        for place, job in enumerate(jobs):
            pending.add(client.submit(run_job, job, cache, pure=False, priority=-place))
        try:
            for future in pending:
                yield future.result()
                future.release()
        except distributed.KilledWorker as error:
            raise StudyError("A job killed its workers. Repeat the command to resume.") from error
