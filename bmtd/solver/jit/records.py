"""Named tuples that kernels take by address, through Numba's extension interface.

Numba would pass a tuple of thirty arrays as two hundred arguments, in every call between compiled functions.
That is slow to compile.
"""

import hashlib
import struct
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox


class RecordType(types.Type):
    def __init__(self, name: str, fields: tuple[str, ...], kinds: tuple[Any, ...]) -> None:
        self.fields, self.types = fields, kinds
        super().__init__(f"{name}_{hashlib.sha256(repr((fields, kinds)).encode()).hexdigest()[:12]}")


class Packed:
    """A tuple's fields as fixed words: a number, a record's address, or an array's address and axes."""

    def __init__(self, record: Any) -> None:
        self._kept = [getattr(value, "packed", value) for value in record]
        kinds, words = zip(*map(_describe, self._kept), strict=True)
        self._words = np.array([word for each in words for word in each], dtype=np.int64)
        self.address = self._words.ctypes.data
        if (key := (type(record), kinds)) not in _types:
            kinds = tuple(types.Array(from_dtype(k[0]), *k[1:]) if isinstance(k, tuple) else k for k in kinds)
            _types[key] = RecordType(type(record).__name__, record._fields, kinds)
        self._numba_type_ = _types[key]


_types: dict[Any, RecordType] = {}


def _describe(value: Any) -> tuple[Any, tuple[int, ...]]:
    if isinstance(value, np.ndarray):
        kind = value.dtype, value.ndim, "C" if value.flags.c_contiguous else "A"
        return kind, (value.ctypes.data, *value.shape, *value.strides)
    if isinstance(value, Packed):
        return value._numba_type_, (value.address,)
    if isinstance(value, float | np.floating):
        kind = types.float32 if isinstance(value, np.float32) else types.float64
        return kind, struct.unpack("q", struct.pack("d", value))
    return types.boolean if isinstance(value, bool | np.bool_) else types.int64, (int(value),)


register_model(RecordType)(models.OpaqueModel)


@unbox(RecordType)
def _unbox(kind: RecordType, packed: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(packed, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return dict(zip(record.fields, record.types, strict=True)).get(name)


@lower_getattr_generic(RecordType)
def _read_field(context: Any, builder: Any, record: RecordType, pointer: Any, name: str) -> Any:
    kind = record.types[position := record.fields.index(name)]
    first = sum(1 + 2 * getattr(each, "ndim", 0) for each in record.types[:position])
    word, real = context.get_value_type(types.int64), context.get_value_type(types.float64)
    words = builder.bitcast(pointer, word.as_pointer())

    def read(offset: int, as_type: Any = word) -> Any:
        place = builder.gep(words, [word(first + offset)], inbounds=True)
        loaded = builder.load(builder.bitcast(place, as_type.as_pointer()))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it may leave any loop
        return loaded

    if isinstance(kind, types.Array):
        array, item = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
        axes = [read(1 + i) for i in range(2 * kind.ndim)]
        shape, strides, size = axes[: kind.ndim], axes[kind.ndim :], context.get_abi_sizeof(item)
        data = read(0, item.as_pointer())
        context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
        return array._getvalue()
    if isinstance(kind, RecordType):
        return read(0, pointer.type)
    if isinstance(kind, types.Float):
        return context.cast(builder, read(0, real), types.float64, kind)
    return context.cast(builder, read(0), types.int64, kind)
