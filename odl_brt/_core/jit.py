"""How kernels are compiled, and when their machine code may be reused."""

import gc
import hashlib
import logging
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

from . import simd
from .progress import PATIENCE_SECONDS

# Kernels allocate nothing, so they need no reference counts, which take long to compile. For the
# same reason they hold only loops over numbers: no array expressions, and no slice assignments.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_OPTIONS |= {"_nrt": False, "no_cfunc_wrapper": True}
_LOG = logging.getLogger("odl_brt")


@dataclass
class _Clock:
    """The time that this process has spent on getting kernels ready, and on compiling alone."""

    seconds: float = 0.0
    compiling: float = 0.0


_clock = _Clock()


def seconds_compiling() -> float:
    """Return the time that has gone into compiling and loading kernels so far."""
    return _clock.seconds


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call, and keep the machine code on disk if possible."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _refuse
    compiled = numba.njit(**_OPTIONS)(function)
    # Without a writable folder, or if Numba's internals change, each process compiles afresh.
    with suppress(Exception):
        compiled._cache = _SourceCache(function)  # noqa: SLF001  (Numba has no hook for this)
    compiled.compile = partial(_timed, compiled, compiled.compile)
    return compiled


def _timed(compiled: Any, compile: Callable[[Any], Any], signature: Any) -> Any:
    with global_compiler_lock:
        start, misses = time.perf_counter(), compiled.stats.cache_misses.total()
        # The compiler's many small objects would set off collections that cost a sixth of its time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            result = compile(signature)
        finally:
            if not gc.get_freeze_count():  # this marks them as old, so they are seldom looked at
                gc.freeze()
                gc.unfreeze()
            if collecting:
                gc.enable()
        seconds = time.perf_counter() - start
        _clock.seconds += seconds
        before = _clock.compiling
        _clock.compiling += seconds * (compiled.stats.cache_misses.total() > misses)
        if before <= PATIENCE_SECONDS < _clock.compiling:
            _tell(compiled.stats.cache_path is not None)
        return result


def _tell(is_kept: bool) -> None:
    """Say why nothing seems to happen. A script can stop that by raising the logger's level."""
    then = "This happens only once: the result is kept on disk."
    if not is_kept:
        then = "Set NUMBA_CACHE_DIR to a writable folder, and it happens only once."
    if sys.stderr and _LOG.level <= logging.INFO and _LOG.manager.disable < logging.INFO:
        notice = "odl-brt: compiling for this processor, which takes some seconds."
        print(notice, then, file=sys.stderr, flush=True)


# For functions that only kernels call. The first kind is typed once, however often it is used.
helper: Any = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)  # type: ignore[call-overload]
inlined: Any = numba.njit(inline="always", **_OPTIONS)


def _refuse(*_: object) -> None:
    raise RuntimeError(
        "odl-brt's kernels need Numba's compiler, but NUMBA_DISABLE_JIT is set. Unset it, or set "
        "it to 0."
    )


@cache
def _fingerprint(folder: Path) -> str:
    """Return a hash of a kernel's sources: its own layer, this file and the vectors."""
    digest = hashlib.sha256()
    for path in (Path(__file__), Path(simd.__file__), *sorted(folder.glob("*.py"))):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _Labelled:
    """Numba's files for one kernel, where each piece of machine code bears its own key.

    Numba writes its index before the code, and reuses the names of old files. So after a failed
    write, the index leads to the code of an earlier release.
    """

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def save(self, key: tuple, code: Any) -> None:
        self._files.save(key, {(key, numba.__version__): code})

    def load(self, key: tuple) -> Any:
        stored = self._files.load(key)
        return stored.get((key, numba.__version__)) if isinstance(stored, dict) else None


class _SourceCache(FunctionCache):
    """A cache that no upgrade leaves stale, and whose failures cost only a compilation.

    Numba watches the kernel's own file, but not those of the constants and functions that are
    compiled into it. These must lie in the kernel's folder or in `simd`, which a test checks.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._sources = _fingerprint(Path(function.__code__.co_filename).parent)
        super().__init__(function)
        self._cache_file = _Labelled(self._cache_file)

    def _index_key(self, sig: Any, codegen: Any) -> tuple:
        return *super()._index_key(sig, codegen), self._sources

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged file surfaces as nearly any error
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)
