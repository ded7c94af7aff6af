"""Arrays as tables: L and p along the axes of y[L, p], or all of one length."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from dkqs.reading.names import SIZES, key
from dkqs.settings import suggests_keywords

Value = TypeVar("Value")


def _is_ragged(array: Any) -> bool:
    """Whether it is a list of curves of several lengths."""
    return isinstance(array, list | tuple) and len({np.shape(item) for item in array}) > 1


def _of_curves(arrays: Mapping[str, Any], size_name: str) -> pd.DataFrame:
    counts = {len(array) for array in arrays.values()}
    if len(counts) > 1:
        raise ValueError("the lists must have one curve for each size")
    frames = []
    for index in range(counts.pop()):
        curve = {name: array[index] for name, array in arrays.items()}
        frames.append(frame_of_arrays(curve, size_name))
    return pd.concat(frames, ignore_index=True)


def _unmasked(array: Any) -> np.ndarray:
    """Replace each masked entry by NaN, whatever lies under the mask."""
    if np.ma.isMaskedArray(array):
        array = np.ma.filled(array.astype(float), np.nan)
    return np.asarray(array)


def _runs_down_rows(length: int, shape: tuple[int, ...], holds_sizes: bool) -> bool:
    """Whether a vector belongs to the first axis of y[L, p]. Its length tells, unless y is square."""
    rows, columns = shape
    if rows == columns:
        return holds_sizes
    return length == rows


def frame_of_arrays(arrays: Mapping[str, Any], size_name: str = "L") -> pd.DataFrame:
    """One row for each entry of the largest array. Single numbers are repeated in every row."""
    if any(_is_ragged(array) for array in arrays.values()):
        return _of_curves(arrays, size_name)
    found = {str(name): _unmasked(array) for name, array in arrays.items()}
    shapes = ", ".join(f"{name} {array.shape}" for name, array in found.items())
    mismatch = ValueError(f"the arrays must be L, p and y[L, p], or all of one length; they are {shapes}")
    shape = max((array.shape for array in found.values()), key=len, default=())
    if len(shape) not in (1, 2):
        raise mismatch
    sizes = [size_name]
    if size_name not in found:
        sizes = [name for name in found if key(name) in SIZES]
    columns = {}
    for name, array in found.items():
        if len(shape) == 2 and array.ndim == 1 and _runs_down_rows(len(array), shape, name in sizes):
            array = array[:, None]
        try:
            columns[name] = np.broadcast_to(array, shape).ravel()
        except ValueError:
            raise mismatch from None
    return pd.DataFrame(columns)


def takes_arrays(*names: str) -> Callable[[Callable[..., Value]], Callable[..., Value]]:
    """Let a function of a table take its columns as arrays instead: in order, as a tuple, or by name."""

    def decorate(function: Callable[..., Value]) -> Callable[..., Value]:
        function = suggests_keywords(function)

        @wraps(function)
        def call(*data: Any, **options: Any) -> Value:
            if len(data) == 1 and isinstance(data[0], tuple):
                data = data[0]
            named = {name: options.pop(name) for name in names if name in options}
            if len(data) > 1 or named:
                arrays = dict(zip(names, data, strict=False)) | named
                given = {name: array for name, array in arrays.items() if array is not None}
                return function(frame_of_arrays(given), **options)
            return function(*data, **options)

        return call

    return decorate
