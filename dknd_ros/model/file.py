"""The model's file: a numpy .npz archive of float64 arrays, with a JSON header beside them."""

from __future__ import annotations

import io
import json
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dknd_ros.atomic import replace_file
from dknd_ros.model.checks import MAX_ARRAYS, MAX_NUMBERS, ModelError, require

FORMAT = 4
# Arrays, and the formats that brought them.
_ADDED = {"usual_miss": 3, "hull": 4, "arx": 4, "feature_moments": 4}
_HEADER = "header.json"
_MAX_BYTES = 8 * MAX_NUMBERS + 2**20


def check_format(found: object) -> None:
    known = found in range(1, FORMAT + 1)
    require(known, f"its format version is {found!r}; this release reads 1 to {FORMAT}")


def upgraded(found: int, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays of a model in that format, as the present one has them."""
    require(max(found, 2) == _needed(arrays), f"its arrays are not those of format {found}")
    if found == 1 and "bounds" in arrays:
        return {**arrays, "floor": arrays["bounds"]}  # which errs on the wide side
    return arrays


def oldest_form(arrays: Mapping[str, np.ndarray]) -> tuple[int, dict[str, np.ndarray]]:
    """The oldest format that holds all of a model, so that older nodes read what they can."""
    if _needed(arrays) == 2 and np.array_equal(arrays["floor"], arrays["bounds"]):
        return 1, {name: array for name, array in arrays.items() if name != "floor"}
    return _needed(arrays), dict(arrays)


def _needed(arrays: Mapping[str, np.ndarray]) -> int:
    return max([2, *(since for name, since in _ADDED.items() if name in arrays)])


def write(path: Path, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    content, (version, arrays) = io.BytesIO(), oldest_form(arrays)
    with zipfile.ZipFile(content, "w") as archive:
        # A ZipInfo has no date, so the same model gives the same bytes.
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps({"format": version, **header}))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                np.lib.format.write_array(member, array.astype("<f8"), (1, 0), allow_pickle=False)
    replace_file(path, content.getvalue())


def read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with path.open("rb") as stream:
        require(path.stat().st_size <= _MAX_BYTES, "it is too large")
        content = io.BytesIO(stream.read(_MAX_BYTES))
    try:
        with zipfile.ZipFile(content) as archive:
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            require(len(members) <= MAX_ARRAYS and size <= _MAX_BYTES, "it is too large")
            header = dict(json.loads(archive.read(_HEADER)))
            check_format(found := header.pop("format", None))
            names = [name for name in archive.namelist() if name != _HEADER]
            arrays = {name.removesuffix(".npy"): _array(archive.read(name)) for name in names}
            return header, upgraded(found, arrays)
    except ModelError:
        raise
    except Exception as error:  # damage surfaces as many kinds, from zipfile, zlib, json and numpy
        raise ModelError(f"it is damaged, or not a model file ({error})") from error


def _array(content: bytes) -> np.ndarray:
    """Unlike np.load, this checks the declared shape against the bytes before it allocates."""
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    require(dtype == np.dtype("<f8"), f"it holds an array of {dtype}, not float64")
    values = np.frombuffer(stream.read(), "<f8")
    require(math.prod(shape) == len(values), "an array does not match its shape")
    return values.reshape(shape, order="F" if fortran else "C")
