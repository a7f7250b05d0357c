"""Images that `save` wrote in the formats of other programs."""

from typing import Any

import numpy as np
import odl

from ._readers.candidates import Bare
from ._records import Image


def is_image(content: Bare) -> bool:
    """Tell whether a file describes an image's space. Earlier TIFFs give only the voxel's size."""
    sized = content.pages == "Z" and all(content.steps[content.values.shape[0] == 1 :] or [None])
    record = content.record.keys()
    is_ours = {"origin", "end"} <= record or {"origin", "spacing", "axes"} <= record
    return is_ours or (sized and content.values.dtype == np.float32)


def image_in(content: Bare, values: Any) -> Image:
    """Return the image of such a file, given all its values."""
    record = content.record
    if content.pages or record["axes"][-1] == "x":  # it is stored upright
        values = values.T[:, ::-1]
    if content.pages and len(record.get("origin", values.shape[: 2 + (values.shape[2] > 1)])) == 2:
        values = values[..., 0]
    sides = record.get("spacing", [step and step[0] for step in content.steps[::-1]][: values.ndim])
    low = np.array(record["origin"]) if record else np.multiply(sides, values.shape) / -2
    high = record["end"] if "end" in record else low + np.multiply(sides, values.shape)
    values = np.array(values, record.get("dtype", values.dtype), order="C")
    return Image(odl.uniform_discr(low, high, values.shape, dtype=values.dtype).element(values))
