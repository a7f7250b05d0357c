"""Writing a file whole or not at all."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from .signals import uninterrupted, unwinding_on_termination


def require_writable(path: str | os.PathLike[str], *, is_store: bool = False) -> Path:
    """Return the file behind `path`, if it can be made or replaced. A store is a folder."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if target.exists() and not (target.is_file() or is_store):
        raise OSError(f"Cannot write {path}: it exists and is not a file. Choose another name.")
    # Replacing a file takes only the folder's permission, and root needs none at all.
    if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
        raise PermissionError(
            f"Cannot write {path}: it is write-protected. Choose another name, or make it writable."
        )
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        reason = f"no file can be made in its folder ({error.strerror})"
        raise type(error)(f"Cannot write {path}: {reason}. Choose another folder.") from None
    return target


@contextmanager
def draft_of(target: Path) -> Iterator[Path]:
    """Yield a free name beside `target`. What is made there replaces it, if the block succeeds."""
    draft, old = (target.with_name(f".{uuid.uuid4().hex}.{end}") for end in ("part", "old"))
    with unwinding_on_termination():
        try:
            yield draft
            with uninterrupted():
                if target.exists() and target.is_dir() == draft.is_dir():
                    shutil.copymode(target, draft)
                if target.exists() and (target.is_dir() or draft.is_dir()):
                    os.replace(target, old)  # a folder cannot be swapped in one step
                os.replace(draft, target)
        finally:
            with uninterrupted():
                if old.exists() and not target.exists():
                    os.replace(old, target)
                for path in (draft, old):
                    shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` only if the block succeeds."""
    with draft_of(require_writable(path)) as draft, open(draft, "x+b") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
