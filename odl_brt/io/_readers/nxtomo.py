"""NeXus's NXtomo, which says what each frame of a detector shows, and at which angle."""

from functools import partial
from pathlib import PurePosixPath

import numpy as np

from .candidates import Bare, Candidate

PROJECTION, FLAT, DARK, INVALID = range(4)
# `image_key` calls a frame for alignment a projection. Only `image_key_control` tells them apart.
_ALIGNMENT = -1
_KEYS = "image_key_control", "image_key"


def with_frames(found: dict[str, Candidate]) -> dict[str, Candidate]:
    """Return the same datasets, where a detector's data come with their keys and angles."""
    names: dict[object, list[PurePosixPath]] = {}
    for name, item in found.items():
        if item.identity:
            names.setdefault(item.identity, []).append(PurePosixPath(name))

    def described(item: Candidate) -> Candidate:
        groups = [name.parent for name in names.get(item.identity, ()) if name.name == "data"]
        keys = [own for key in _KEYS for group in groups if (own := found.get(str(group / key)))]
        if not keys:
            return item
        # The sample lies in the same entry, two levels above the detector or one above its link.
        places = [entry / "sample" for group in groups for entry in group.parents[:2]] + groups
        angles = [own for place in places if (own := found.get(str(place / "rotation_angle")))]
        return item._replace(read=partial(_read, item, keys[0], angles[0] if angles else None))

    return {name: described(item) for name, item in found.items()}


def _read(data: Candidate, keys: Candidate, angles: Candidate | None) -> Bare:
    bare, frames = data.read(), np.ravel(keys.read().values)
    if frames.dtype.kind == "u":  # the mark for alignment has wrapped round
        frames = frames.astype(frames.dtype.str.replace("u", "i"))
    are_known = np.isin(frames, range(_ALIGNMENT, INVALID + 1)).all()
    if frames.size != bare.values.shape[0] or not are_known or PROJECTION not in frames:
        raise ValueError(
            f"its `image_key` must mark each of the {bare.values.shape[0]} frames with 0 to 3, and "
            f"some with 0; got {frames.tolist()!r:.60}."
        )
    turns = None if angles is None else angles.read()
    return bare._replace(
        frames=frames, angles=turns and turns._replace(values=np.ravel(turns.values))
    )
