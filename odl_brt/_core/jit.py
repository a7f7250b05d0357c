"""How kernels are compiled, and when their machine code may be reused."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call, and keep the machine code on disk if possible."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _refuse
    compiled = numba.njit(**_OPTIONS)(function)
    # Without a writable folder, or if Numba's internals change, each process compiles afresh.
    with suppress(Exception):
        compiled._cache = _SourceCache(function)  # noqa: SLF001  (Numba has no hook for this)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile `function` into the kernels that call it."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def _refuse(*_: object) -> None:
    raise RuntimeError(
        "odl-brt's kernels need Numba's compiler, but NUMBA_DISABLE_JIT is set. Unset it, or set "
        "it to 0."
    )


@cache
def _fingerprint(folder: Path) -> str:
    """Return a hash of a kernel's sources: its own layer, and this file."""
    digest = hashlib.sha256()
    for path in (Path(__file__), *sorted(folder.glob("*.py"))):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _SourceCache(FunctionCache):
    """A cache that no upgrade leaves stale, and whose failures cost only a compilation.

    Numba watches the kernel's own file, but not those of the constants and functions that are
    compiled into it. These must all lie in the kernel's folder, which a test checks.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._sources = _fingerprint(Path(function.__code__.co_filename).parent)
        super().__init__(function)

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
