"""A value as a file: a pickle that can hold only data, inside a zip file for the sake of its checksum.

Results folders are passed around, so reading one must not run code that it names.
"""

import pickle
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dkqs.files import whole_file

MEMBER = "value"
MODULES_OF_STRIPS = "dkqs.models.mps."  # their classes only hold arrays; all else is stored as plain data


def _array(content: bytes, dtype: str, shape: tuple[int, ...], strides: tuple[int, ...]) -> NDArray:
    """Rebuild an array with its old layout, since the rounding of a matrix product depends on that."""
    values = np.frombuffer(content, dtype).reshape(shape)
    if not values.size:
        return values.copy()
    reaches = [stride * (length - 1) for stride, length in zip(strides, shape, strict=True)]
    memory = np.empty(sum(map(abs, reaches)) + values.itemsize, np.uint8)
    offset = -sum(reach for reach in reaches if reach < 0)
    array: NDArray = np.ndarray(shape, values.dtype, memory, offset, strides)
    array[...] = values
    return array


def _scalar(content: bytes, dtype: str) -> np.generic:
    return np.frombuffer(content, dtype)[0]


class _Packer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            content = pickle.PickleBuffer(np.ascontiguousarray(value).data)
            return _array, (content, value.dtype.str, value.shape, value.strides)
        if isinstance(value, np.generic):
            return _scalar, (value.tobytes(), value.dtype.str)
        return NotImplemented


class _Unpacker(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        # By the name alone, so that stored files outlast a move of this module.
        builders = {"_array": _array, "_scalar": _scalar, "complex": complex}
        if name in builders:
            return builders[name]
        if module.startswith(MODULES_OF_STRIPS):
            found = vars(import_module(module)).get(name)
            if isinstance(found, type) and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(f"{module}.{name} is no data")


def write(value: object, path: Path, is_compressed: bool) -> None:
    """Write a value to a file, whole or not at all."""
    method = zipfile.ZIP_DEFLATED if is_compressed else zipfile.ZIP_STORED
    with (
        whole_file(path) as partial,
        zipfile.ZipFile(partial, "w", method, compresslevel=1) as archive,
        archive.open(MEMBER, "w", force_zip64=True) as file,
    ):
        _Packer(file, protocol=5).dump(value)


def read(path: Path) -> Any:
    """Read a value. Raises FileNotFoundError, or ValueError if the file is damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():
                raise zipfile.BadZipFile("its checksum is wrong")
            with archive.open(MEMBER) as file:
                return _Unpacker(file).load()
    except (FileNotFoundError, MemoryError):
        raise
    except Exception as error:  # a pickle can fail in any way
        raise ValueError(f"{path} is damaged") from error
