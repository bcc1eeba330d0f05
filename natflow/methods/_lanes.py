"""Sixteen float32 values as one number, for compiled loops that treat 16 features side by side.

numba vectorises a plain loop only if it touches few arrays, and keeps no sums in registers across
loops. A value from `load` does both: it has ``+``, ``-`` and ``*``, with its like or with a number.
Nothing checks an index, and an array's last axis must be contiguous.
"""

import operator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
_BYTES, _CACHE_LINE = 4, 64
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_PLACES = ir.VectorType(ir.IntType(32), LANES)

# For parts of a compiled function: constant arguments unroll their loops. They count no references,
# so they must make no array, nor call a function that returns one: it would never be freed.
inlined = numba.njit(
    forceinline=True,
    error_model="numpy",
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    _nrt=False,
)


def aligned_zeros(*shape: int) -> np.ndarray:
    """Return a float32 array that starts on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    room = np.zeros(size + _CACHE_LINE, np.float32)
    start = -room.ctypes.data % _CACHE_LINE // _BYTES
    return room[start : start + size].reshape(shape)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _PLACES(None))


def _define(instruction: str, *operators: Any) -> None:
    def typing(context: Any) -> Any:
        return lambda a, b: _LANES if a == _LANES else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        other = _as_vector(context, builder, values[1], signature.args[1])
        return getattr(builder, instruction)(values[0], other, flags=["contract", "nsz"])

    for function in operators:
        type_callable(function)(typing)
        lower_builtin(function, _LanesType, types.Any)(emit)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind, index_kind), (array, index) = signature.args[:2], values[:2]
    proxy = context.make_array(kind)(context, builder, array)
    if not isinstance(index_kind, types.BaseTuple):
        row = context.cast(builder, index, index_kind, types.intp)
        return builder.gep(builder.bitcast(proxy.data, _VECTOR.as_pointer()), [row])
    pairs = zip(cgutils.unpack_tuple(builder, index), index_kind, strict=True)
    places = [context.cast(builder, *pair, types.intp) for pair in pairs]
    first = cgutils.get_item_pointer(context, builder, kind, proxy, places)
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def load(typer: Any, array: Any, index: Any) -> Any:
    """Return the 16 values from ``array[index]`` on. A single index counts whole rows of 16."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=_BYTES)

    return (_LANES(array, index), emit) if array.dtype == types.float32 else None


@intrinsic
def store(typer: Any, array: Any, index: Any, value: Any) -> Any:
    """Write 16 values, or one number 16 times, where `load` would read."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _as_vector(context, builder, values[2], value)
        builder.store(vector, _address(context, builder, signature, values), align=_BYTES)

    return (types.void(array, index, value), emit) if array.dtype == types.float32 else None


@intrinsic
def zeros(typer: Any) -> Any:
    """Return 16 zeros."""
    return _LANES(), lambda *_: _VECTOR(None)


@intrinsic
def larger(typer: Any, a: Any, b: Any) -> Any:
    """Return the larger value in each lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return _LANES(a, b), emit


@intrinsic
def times_i(typer: Any, value: Any) -> Any:
    """Multiply by i, taking the values for eight real parts and then their imaginary parts."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = [*range(LANES + LANES // 2, 2 * LANES), *range(LANES // 2)]
        return builder.shuffle_vector(values[0], builder.fneg(values[0]), _PLACES(places))

    return _LANES(value), emit


@inlined
def copy_in(series: np.ndarray, first: int, tile: np.ndarray) -> None:
    """Copy 16 features of a (T, F) series to the top of an (N, 16) tile, and clear the rest."""
    n_volumes, width = len(series), min(LANES, series.shape[1] - first)
    for t in range(n_volumes * (width == LANES), len(tile)):
        store(tile, t, 0)
    for t in range(n_volumes):
        if width == LANES:
            store(tile, t, load(series, (t, first)))
        else:
            for f in range(width):
                tile[t, f] = series[t, first + f]


@inlined
def copy_out(value: float, row: np.ndarray, first: int, spare: np.ndarray) -> None:
    """Write as many of 16 values into an (F,) row as it has room for from ``first`` on."""
    if first + LANES <= len(row):
        store(row, (first,), value)
    else:
        store(spare, 0, value)
        for f in range(first, len(row)):
            row[f] = spare.flat[f - first]
