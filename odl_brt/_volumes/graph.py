"""A volume's chunks as Dask tasks. Importing this file imports Dask."""

import sys
import uuid
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import dask.array
import dask.base
import dask.optimization
import dask.threaded
import numpy as np

from .._core.arrays import Array, dtype_of
from .._core.chunks import in_chunks
from .._core.messages import DataWarning, Notes, collecting
from .._core.progress import progress_bar
from .job import Job, report


class Tasks:
    """The graph of a `Job`. The task of each key in `solved` gives a chunk's images and notes."""

    def __init__(self, job: Job, arrays: dict[str, Any], slices: int) -> None:
        self.job, name, count = job, uuid.uuid4().hex, job.space.shape[2]
        self.graph: dict[Any, Any] = {f"job-{name}": job}
        lazy = {key: in_chunks(values, slices) for key, values in arrays.items()}
        keys = {key: list(dask.core.flatten(array.__dask_keys__())) for key, array in lazy.items()}
        for key, array in lazy.items():
            self.graph |= dict(array.__dask_optimize__(array.dask, keys[key]))
        starts = range(0, count, slices)
        self.sizes = tuple(min(slices, count - start) for start in starts)
        self.solved = [(f"solve-{name}", at) for at in range(len(starts))]
        for task, start, size in zip(self.solved, starts, self.sizes, strict=True):
            low, high = max(start - job.halo, 0), min(start + size + job.halo, count)
            near = [own[low // slices : -(-high // slices)] for own in keys.values()]
            cut = partial(
                _solve_chunk,
                tuple(keys),
                low % slices,
                low,
                high,
                slice(start - low, start - low + size),
            )
            self.graph[task] = cut, f"job-{name}", near
        self.name = f"volume-{name}"

    def array(self) -> "Volume":
        """Return the first image, as a lazy array."""
        name, space = self.name, self.job.space
        pick = partial(_image, set())
        graph = self.graph | {(name, 0, 0, key[1]): (pick, key) for key in self.solved}
        chunks = (space.shape[0],), (space.shape[1],), self.sizes
        volume = Volume(graph, name, chunks, dtype_of(space))
        volume._tasks = self  # noqa: SLF001
        return volume

    def in_order(self, workers: int) -> Iterator[Array]:
        """Yield each chunk's images, with only a few in memory at once, and then report."""
        get, notes = (
            dask.base.get_scheduler() or partial(dask.threaded.get, num_workers=workers),
            [],
        )
        with progress_bar("Reconstructing", sum(self.sizes), "slice") as bar:
            for at in range(0, len(self.solved), 2 * workers):
                keys = self.solved[at : at + 2 * workers]
                for images, found in get(dask.optimization.cull(self.graph, keys)[0], keys):
                    notes.append(found)
                    bar.update(images.shape[-1])
                    yield images
        report(notes)


class Volume(dask.array.Array):
    """A Dask array that gathers the notes of all its chunks when it is computed whole."""

    _tasks: Tasks

    def compute(self, **options: Any) -> Array:
        """Return the volume, and warn once of each finding."""
        tasks = self._tasks
        if self.name != tasks.name:  # it was changed in place
            return super().compute(**options)
        get = dask.base.get_scheduler(scheduler=options.pop("scheduler", None), collections=[self])
        images, notes = zip(*get(tasks.graph, tasks.solved, **options), strict=True)
        report(notes)
        return np.concatenate([chunk[0] for chunk in images], axis=-1)


def _solve_chunk(
    names: tuple, skip: int, low: int, high: int, core: slice, job: Job, parts: list
) -> tuple:
    joined = (np.concatenate(own, axis=-1)[..., skip : skip + high - low] for own in parts)
    return job(low, core, dict(zip(names, joined, strict=True)))


def _image(told: set[str], solved: tuple[Array, Notes]) -> Array:
    """Return a chunk of a volume that is stored or partly computed, and report what is new."""
    images, notes = solved
    if news := {code: notes[code] for code in notes.keys() - told}:
        told.update(news.keys() - {"empty_slices"})
        with collecting() as found:
            report([news])
        # On a cluster, Dask's own function passes a warning on to the client.
        relay = getattr(sys.modules.get("distributed"), "warn", warnings.warn)
        for text, _ in found.values():
            relay(f"{text} Later chunks may have this too.", DataWarning)
    return images[0]
