"""Decode XCDR2, which some DDS vendors write and rosbags does not read.

It differs from plain CDR in three ways: 8-byte numbers are aligned to 4, a length precedes each
array of texts or structures, and in the delimited form a length precedes each structure too.
"""

from __future__ import annotations

from typing import Any

import numpy as np

# The second byte of the encapsulation. Odd ones are little-endian. XTypes 1.3 lists 0x10 and 0x14
# for what RTPS, and so every vendor, calls 0x06 and 0x08.
_PLAIN, _DELIMITED = (0x06, 0x07, 0x10, 0x11), (0x08, 0x09, 0x14, 0x15)
_DTYPES = {"byte": "uint8", "octet": "uint8", "char": "uint8"}


def is_xcdr2(data: bytes) -> bool:
    return len(data) >= 4 and data[0] == 0 and data[1] in (*_PLAIN, *_DELIMITED)


def decode(data: bytes, name: str, store: Any) -> Any:
    """Give the message of this type in a rosbags store. Raises ValueError if it does not fit."""
    cursor = _Cursor(data, store)
    message = cursor.structure(name)
    if not 0 <= len(data) - cursor.at <= 3:
        raise ValueError("the message is not as long as its type")
    return message


class _Cursor:
    def __init__(self, data: bytes, store: Any) -> None:
        self._data, self._store, self.at = data, store, 4
        self._order, self._delimited = "<" if data[1] % 2 else ">", data[1] in _DELIMITED

    def structure(self, name: str) -> Any:
        end = self._count() + self.at if self._delimited else None
        values = [self._value(*kind) for _, kind in self._store.fielddefs[name][1]]
        if end is not None:
            if self.at > end:
                raise ValueError("a structure runs past its length")
            self.at = end  # a newer type may have appended members
        return self._store.types[name](*values)

    def _value(self, kind: Any, detail: Any) -> Any:
        if kind.name == "NAME":
            return self.structure(detail)
        if kind.name == "BASE":
            if detail[0] == "string":
                return self._numbers("uint8", self._count()).tobytes()[:-1].decode()
            return self._numbers(detail[0], 1).item()
        (item_kind, item), length = detail
        numeric = item_kind.name == "BASE" and item[0] != "string"
        if not numeric:
            self._count()  # the bytes that the items take
        length = length if kind.name == "ARRAY" else self._count()
        if numeric:
            return self._numbers(item[0], length)
        return [self._value(item_kind, item) for _ in range(length)]

    def _count(self) -> int:
        return self._numbers("uint32", 1).item()

    def _numbers(self, base: str, count: int) -> np.ndarray:
        if base == "wstring":
            raise ValueError("wide strings cannot be read")
        dtype = np.dtype(self._order + np.dtype(_DTYPES.get(base, base)).str[1:])
        if count:
            self.at += -self.at % min(dtype.itemsize, 4)
        values = np.frombuffer(self._data, dtype, count, self.at)
        self.at += values.nbytes
        return values
