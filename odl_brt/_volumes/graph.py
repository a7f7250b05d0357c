"""A volume's chunks as Dask tasks. Importing this file imports Dask."""

import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import dask.array
import dask.base
import numpy as np
from dask import delayed
from dask.array.overlap import ensure_minimum_chunksize, overlap

from .._core.arrays import Array, Space, dtype_of
from .._core.chunks import Sliceable, in_chunks
from .._core.memory import BYTES_PER_VALUE, available_bytes
from .._core.messages import DataWarning, Notes, collecting
from .._core.progress import progress_bar
from .._core.threads import num_threads
from .job import Job, report


class Tasks:
    """The graph of a `Job`. Each task in `solved` gives a chunk's images and notes."""

    def __init__(self, job: Job, arrays: dict[str, Sliceable], slices: int) -> None:
        self.job, count, shared = job, job.space.shape[2], delayed(job, traverse=False)
        halo, sizes = min(job.halo, count), dask.array.core.normalize_chunks(slices, (count,))[0]
        self.sizes = sizes = ensure_minimum_chunksize(halo, sizes)
        lazy = (in_chunks(values, sizes) for values in arrays.values())
        blocks = (overlap(own, {own.ndim - 1: halo}, "none").to_delayed().ravel() for own in lazy)
        self.solved, start = [], 0
        for size, *parts in zip(sizes, *blocks, strict=True):
            core = slice(min(halo, start), min(halo, start) + size)
            given = dict(zip(arrays, parts, strict=True))
            self.solved.append(shared(start - core.start, core, given))
            start += size

    def array(self) -> "Volume":
        """Return the first image, as a lazy array."""
        space, pick = self.job.space, delayed(partial(_image, {}))
        chunks = [
            dask.array.from_delayed(pick(at, task), (*space.shape[:2], size), dtype_of(space))
            for at, (task, size) in enumerate(zip(self.solved, self.sizes, strict=True))
        ]
        return Volume.of(dask.array.concatenate(chunks, axis=2), space, self)

    def in_order(self) -> Iterator[Array]:
        """Yield each chunk's images, with only a few in memory at once, and then report."""
        values = math.prod(self.job.space.shape[:2]) + self.job.template.range.size
        needed = 2 * BYTES_PER_VALUE * values * (self.sizes[0] + 2 * self.job.halo)
        workers, notes = int(np.clip(available_bytes() // needed, 1, num_threads())), []
        client = getattr(dask.base.get_scheduler(), "__self__", None)
        if hasattr(client, "nthreads"):
            workers = max(sum(client.nthreads().values()), 1)  # type: ignore[union-attr]
        with progress_bar("Reconstructing", sum(self.sizes), "slice") as bar:
            for at in range(0, len(self.solved), 2 * workers):
                some = self.solved[at : at + 2 * workers]
                for images, found in dask.compute(*some, num_workers=workers):
                    notes.append(found)
                    bar.update(images.shape[-1])
                    yield images
        report(notes)


class Volume(dask.array.Array):
    """A Dask array that knows its space, and gathers the notes of its chunks if computed whole."""

    @classmethod
    def of(cls, array: Any, space: Space, tasks: Tasks | None) -> "Volume":
        """Return the same array as a volume. One that was persisted has no `tasks` left."""
        volume = cls(array.dask, array.name, array.chunks, array.dtype)
        volume._space, volume._tasks, volume._first_name = space, tasks, array.name
        return volume

    def _is_unchanged(self) -> bool:
        return self.name == getattr(self, "_first_name", None)

    def _in_chunks(self) -> tuple[Space | None, Iterator[Array] | None]:
        """Return the space and the chunks in order, for `io.save`; None after a change in place."""
        if not self._is_unchanged():
            return None, None
        if self._tasks is None:
            return self._space, (block.compute() for block in self.blocks.ravel())
        return self._space, (images[0] for images in self._tasks.in_order())

    def __dask_postpersist__(self) -> tuple:
        rebuild, arguments = super().__dask_postpersist__()
        if not self._is_unchanged():
            return rebuild, arguments
        return lambda *parts, **options: Volume.of(
            rebuild(*parts, **options), self._space, None
        ), arguments

    def compute(self, **options: Any) -> Array:
        """Return the volume, and warn once of each finding."""
        if not self._is_unchanged() or self._tasks is None:
            return super().compute(**options)
        images, notes = zip(*dask.compute(*self._tasks.solved, **options), strict=True)
        report(notes)
        return np.concatenate([chunk[0] for chunk in images], axis=-1)


def _image(tellers: dict[str, int], at: int, solved: tuple[Array, Notes]) -> Array:
    """Return a chunk of a volume that is stored or partly computed, and warn of what it found.

    Each finding is told by the first chunk that had it, but NaN by every chunk.
    """
    with collecting() as found:
        report([solved[1]])
    for code, (text, _) in found.items():
        if code in ("empty_slices", "nonfinite"):
            _tell(text)
        elif tellers.setdefault(code, at) == at:
            _tell(f"{text} Later chunks may have this too.")
    return solved[0][0]


def _tell(text: str) -> None:
    with suppress(KeyError, ValueError):  # on a worker, Dask passes the warning on to the client
        sys.modules["distributed"].get_worker()
        return sys.modules["distributed"].warn(text, DataWarning)
    warnings.warn_explicit(text, DataWarning, __file__, 0)  # unlike `warn`, also for a second time
