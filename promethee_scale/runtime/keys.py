"""The key of a stage: a hash of its task's function and of every argument, so that no field can be forgotten.

A value counts with all its fields, unless it has `key_parts` to say what its content depends on. A stage's files are
such a value, which is how the keys of its inputs enter a key.
"""

import datetime
import os
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from decimal import Decimal
from fractions import Fraction
from functools import partial
from types import FunctionType, MethodType

import numpy as np
import pyarrow as pa

from promethee_scale.runtime.work_folder import hash_of

_SPELT = (Fraction, Decimal, datetime.date, datetime.time, datetime.timedelta, pa.DataType, os.PathLike)


def key_of(*values: object) -> str:
    return hash_of(_as_json(values))


def _as_json(value: object) -> object:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple | range):
        return list(map(_as_json, value))
    if isinstance(value, Mapping):  # In its own order, which may be that of some columns.
        return _as_json(list(value.items()))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [type(value).__name__, _as_json(_parts_of(value))]


def _parts_of(value: object) -> object:
    if hasattr(value, "key_parts"):
        return value.key_parts()
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__self__, value.__name__]
    if isinstance(value, FunctionType) and "<" not in value.__qualname__:  # A closure or a lambda hides what it uses.
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, _SPELT):
        return str(value)
    raise TypeError(f"{value!r} cannot be part of a stage's key. Make it a dataclass, or give it key_parts.")
