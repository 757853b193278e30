"""A parallel map whose numbers depend on the seed alone, and which counts its failures."""

import logging
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Generic, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from whalecore import checks
from whalecore.errors import FitWarning, InputError, warn

Value = TypeVar("Value")
Outcome = tuple[int, Any, str | None]

MANY_FAILURES = 0.05  # as many as the two tails of a 95% interval hold
_BATCHES_PER_WORKER = 8  # enough to even out unequal items, few enough that sending the function costs little
_PROGRESS_EVERY_S = 5.0
_log = logging.getLogger("whalecore.progress")
_thread = threading.local()


@dataclass(frozen=True)
class Replicates(Generic[Value]):
    """The successes of a map in order, their positions, and each failure's position and reason."""

    values: list[Value]
    indices: list[int]
    failures: list[tuple[int, str]]

    @property
    def count(self) -> int:
        """How many items were tried."""
        return len(self.values) + len(self.failures)


def seeded_map(
    func: Callable[[Any, np.random.Generator], Value],
    items: Iterable[Any],
    *,
    seed: int,
    jobs: int | None = None,
    label: str = "replicates",
) -> Replicates[Value]:
    """Call ``func(item, rng)`` on each item, with a random stream fixed by the seed and the item's position.

    ``jobs=None`` follows joblib's ``parallel_config``, which can also name another backend such as Dask. A map
    inside a map runs serially. An error that :func:`is_failed_fit` accepts is a failed replicate; any other is a fault
    and stops the map. Pass a plain function: each worker would compile a numba one again.

    >>> done = seeded_map(lambda size, rng: np.linalg.inv([[size]]).item(), [2, 0, 4], seed=1)
    >>> done.values, done.indices, done.failures
    ([0.5, 0.25], [0, 2], [(1, 'LinAlgError: Singular matrix')])
    """
    checks.whole("seed", seed, at_least=0)
    check_jobs(jobs)
    numbered = list(enumerate(items))
    nested = getattr(_thread, "busy", False)
    workers = 1 if nested or len(numbered) < 2 else effective_n_jobs(jobs)
    size = max(1, -(-len(numbered) // (workers * _BATCHES_PER_WORKER)))
    batches = [numbered[start : start + size] for start in range(0, len(numbered), size)]

    finished: Iterable[list[Outcome]]
    if workers == 1:
        finished = (_run_batch(func, batch, seed) for batch in batches)
    else:
        # pickle names a SciPy ufunc after the first module that holds it, which must not be this alias of a notebook.
        sys.modules["__mp_main__"] = sys.modules.pop("__mp_main__", sys.modules["__main__"])
        streams = get_active_backend()[0].supports_return_generator
        # Without memory maps, a worker sees the same writable arrays as a serial run, and numba compiles once.
        pool = Parallel(workers, batch_size=1, max_nbytes=None, return_as="generator" if streams else "list")
        finished = pool(delayed(_run_batch)(func, batch, seed) for batch in batches)
    outcomes: list[Outcome] = []
    reported = time.monotonic()
    try:
        for batch_outcomes in finished:
            outcomes += batch_outcomes
            if not nested and time.monotonic() - reported > _PROGRESS_EVERY_S:
                reported = time.monotonic()
                _log.info("%s: %d of %d", label, len(outcomes), len(numbered))
    except BrokenExecutor as error:
        raise ChildProcessError(f"{label}: a worker process died, perhaps for lack of memory. Run it again.") from error
    return Replicates(
        values=[value for _, value, reason in outcomes if reason is None],
        indices=[index for index, _, reason in outcomes if reason is None],
        failures=[(index, reason) for index, _, reason in outcomes if reason is not None],
    )


def check_jobs(jobs: object) -> None:
    """Refuse what is no number of processes."""
    if jobs is not None and (not isinstance(jobs, Integral) or jobs == 0):
        raise InputError(f"jobs must be a positive whole number, or -1 for every core, not {jobs!r}")


@contextmanager
def showing_progress(wanted: bool) -> Iterator[Callable[[str], None]]:
    """Give a way to report a stage of some work. Unless a log takes them, reports go to standard error if wanted."""
    if not wanted or _log.isEnabledFor(logging.INFO):
        yield _log.info
        return
    handler, before = logging.StreamHandler(), (_log.level, _log.propagate)
    _log.addHandler(handler)
    _log.setLevel(logging.INFO)
    _log.propagate = False
    try:
        yield _log.info
    finally:
        _log.removeHandler(handler)
        _log.setLevel(before[0])
        _log.propagate = before[1]


def is_failed_fit(error: Exception) -> bool:
    """Whether an error means that a simulated data set could not be fitted, and not that the code is at fault.

    A fit gives up with a plain ``RuntimeError``, refuses its data with an ``InputError``, or breaks down numerically.
    A ``ValueError`` is not among these, since that is how NumPy reports arrays of the wrong shape.
    """
    numerical = (np.linalg.LinAlgError, FloatingPointError, OverflowError)
    return type(error) is RuntimeError or isinstance(error, (InputError, *numerical))


def check_failures(reasons: Sequence[str], tried: int, what: str, *, fewest: int = 1) -> tuple[str, ...]:
    """Raise if not even ``fewest`` replicates are left. If many failed, warn, and give that as a problem."""
    if len(reasons) <= MANY_FAILURES * tried:
        return ()
    commonest = f"most often with '{Counter(reasons).most_common(1)[0][0]}'"
    if (left := tried - len(reasons)) < fewest:
        raise RuntimeError(
            f"all {f'but {left} of ' * bool(left)}{tried:,} replicates of the {what} failed, {commonest}"
        )
    problem = f"{len(reasons):,} of {tried:,} replicates failed, {commonest}, and the rest may understate the spread"
    warn(f"the {what} cannot be trusted: {problem}", FitWarning)
    return (problem,)


def _run_batch(func: Callable[..., Any], batch: list[tuple[int, Any]], seed: int) -> list[Outcome]:
    outcomes: list[Outcome] = []
    was_busy, _thread.busy = getattr(_thread, "busy", False), True
    try:
        for index, item in batch:
            rng = np.random.default_rng(np.random.SeedSequence(int(seed), spawn_key=(index,)))
            try:
                outcomes.append((index, func(item, rng), None))
            except Exception as error:
                if not is_failed_fit(error):
                    raise
                outcomes.append((index, None, f"{type(error).__name__}: {error}"))
    finally:
        _thread.busy = was_busy
    return outcomes
