"""Turning what users pass into NumPy arrays, and back."""

from typing import Any, TypeAlias

import numpy as np
import odl
from numpy.typing import ArrayLike, NDArray

from .messages import arg

Array: TypeAlias = NDArray[Any]
Element: TypeAlias = odl.DiscretizedSpaceElement
Operator: TypeAlias = odl.Operator
Space: TypeAlias = odl.DiscretizedSpace
# What users may pass as an image, as data or as weights.
Values: TypeAlias = ArrayLike | Element


def is_element(value: object) -> bool:
    """Tell whether `value` is an element of an ODL space."""
    return hasattr(value, "space") and hasattr(value, "asarray")


def array_of(element: Element) -> Any:
    """Return an element's values as a NumPy array. On the CPU it shares their memory."""
    return _from_tensor(element.asarray())


def _from_tensor(value: Any) -> Any:
    if not hasattr(value, "detach"):  # PyTorch is not imported just to ask
        return value
    tensor = value.detach().cpu().resolve_conj().resolve_neg()
    is_half = tensor.is_floating_point() and tensor.element_size() < 4
    return (tensor.float() if is_half else tensor).numpy()


def dtype_of(space: Space | Array) -> np.dtype:
    """Return the NumPy dtype of a space or an element, whatever arrays it holds."""
    dtype = space.dtype
    return dtype if isinstance(dtype, np.dtype) else np.dtype(str(dtype).removeprefix("torch."))


def element_of(space: Space, values: ArrayLike) -> Element:
    """Return a new element that holds these values, in the space's shape and dtype."""
    return space.element(np.array(values, dtype_of(space), order="C").reshape(space.shape))


def applied(op: Operator, values: Array) -> Array:
    """Apply an ODL operator to an array. A real one takes complex values in two parts."""
    if np.iscomplexobj(values) and not op.domain.is_complex:
        return applied(op, values.real) + 1j * applied(op, values.imag)
    return array_of(op(element_of(op.domain, values)))


def as_array(name: str, value: Any, shape: tuple[int, ...] | None = None) -> Array:
    """Return the numbers in an element, tensor or array-like; masked entries become NaN."""
    value = array_of(value) if is_element(value) else _from_tensor(value)
    value = value.compute() if hasattr(value, "dask") else value  # `np.asarray` would drop its mask
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{arg(name)} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{arg(name)} must hold numbers; got {type(value).__name__} {value!r:.60}.")
    if shape is not None and array.shape != tuple(shape):
        remedy = "Data are [detector, source, vertex, z] and images [x, y, z], less unused axes."
        if sorted(array.shape) == sorted(shape):
            remedy = f"It looks transposed: reorder its axes, as with `{name}.T`. {remedy}"
        raise ValueError(f"{arg(name)} must have shape {tuple(shape)}; got {array.shape}. {remedy}")
    return array


def as_real(name: str, value: Values, shape: tuple[int, ...] | None = None) -> Array:
    """Return a float64 copy of `value`, which must not be complex."""
    array = as_array(name, value, shape)
    if array.dtype.kind == "c":
        raise TypeError(f"{arg(name)} must be real; got {array.dtype}. Pass its real part.")
    return array.astype(float)


def as_values(name: str, value: Values, space: Space) -> Array:
    """Return `value` as a contiguous array with the shape and dtype of `space`."""
    array = as_array(name, value, space.shape)
    if array.dtype.kind == "c" and dtype_of(space).kind != "c":
        raise TypeError(
            f"{arg(name)} is {array.dtype} but the operator is real. Build it on a complex space, "
            'such as `disc_space(n, dtype="complex128")`, or pass the real part.'
        )
    return np.ascontiguousarray(array, dtype=dtype_of(space))


def finite_real(name: str, value: Values, shape: tuple[int, ...] | None = None) -> Array:
    """Do as `as_real` does, and refuse NaN and infinity."""
    return require_finite(name, as_real(name, value, shape))


def require_finite(name: str, array: Array, remedy: str = "Replace them with numbers.") -> Array:
    """Return the array, or refuse its NaN and infinities, saying how many there are and where."""
    bad = ~np.isfinite(array)
    if bad.any():
        raise ValueError(
            f"{arg(name)} holds {np.count_nonzero(bad)} NaN or infinite values, at index "
            f"{locate(bad, 3)}. {remedy}"
        )
    return array


def require_nonnegative(name: str, values: Array) -> None:
    """Refuse a coefficient that is not finite, or is negative."""
    require_finite(name, values)
    if values.min() < -1e-9 * np.abs(values).max():  # a phantom's parts may cancel to rounding
        raise ValueError(f"{arg(name)} cannot be negative; got {values.min():g}. Clip it at 0.")


def checked_weights(weights: Values | None, shape: tuple[int, ...]) -> Array:
    """Return one weight for each ray, with the largest at 1."""
    if weights is None:
        return np.ones(shape)
    array = as_real("weights", weights)
    try:
        array = np.broadcast_to(array, shape)
    except ValueError:
        as_real("weights", weights, shape)
    require_finite("weights", array, "Give a ray that is to be left out the weight 0.")
    if array.min() < 0 or array.max() == 0:
        raise ValueError(
            f"`weights` must be zero or more, and not all zero; got {array.min():g} to "
            f"{array.max():g}."
        )
    return array / array.max()


def to_slices(array: Array, plane_ndim: int) -> Array:
    """View `array` as real planes stacked on a last axis; imaginary parts count as planes."""
    array = np.ascontiguousarray(array)
    return array.view(array.real.dtype).reshape(*array.shape[:plane_ndim], -1)


def from_slices(stack: Array, like: Space | Array) -> Array:
    """Undo `to_slices`, for the shape and dtype of a space or an array."""
    real = np.ascontiguousarray(stack, dtype=np.finfo(dtype_of(like)).dtype)
    return real.reshape(-1).view(dtype_of(like)).reshape(like.shape)


def as_xy(points: Array) -> Array:
    """Return complex points with a last axis of x and y."""
    return np.stack([points.real, points.imag], axis=-1)


def along(axis: int, matrix: Any, array: Array) -> Array:
    """Apply a dense or sparse matrix to one axis of an array."""
    moved = np.moveaxis(array, axis, 0)
    result = matrix @ moved.reshape(len(moved), -1)
    return np.moveaxis(result.reshape(-1, *moved.shape[1:]), 0, axis)


def norm(array: Array) -> float:
    """Return the Euclidean norm, summed in double precision and without BLAS's threads."""
    parts = np.ravel(array, "K")
    parts = parts.view(parts.real.dtype) if parts.dtype.kind == "c" else parts
    return float(np.sqrt(np.einsum("i,i", parts, parts, dtype=float, casting="unsafe")))


def negative_share(array: Array) -> float:
    """Return the share of a real array's norm that lies below zero."""
    return norm(np.minimum(array, 0)) / (norm(array) or 1)


def locate(mask: ArrayLike, most: int = 4) -> str:
    """Return the first indices at which a mask is true, for a message."""
    places = np.argwhere(np.atleast_1d(mask))
    shown = [str(tuple(place) if len(place) > 1 else place[0]) for place in places[:most].tolist()]
    return ", ".join(shown + ["..."] * (len(places) > most))


def frozen(array: Array) -> Array:
    """Return a copy that cannot be written to."""
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)
