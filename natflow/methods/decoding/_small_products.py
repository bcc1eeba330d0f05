"""Stacks of small float32 matrix products, compiled for the processor at hand.

BLAS first copies its operands into a layout of its own, which for the CNN's narrow matrices takes
as long as multiplying them. Here a block of the result stays in vector registers while the operands
are read where they lie. numba cannot be made to do that with plain loops, so the block is written
in LLVM's portable vector instructions.

Shapes: S products of an M x K and a K x N matrix.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from natflow.methods._compiling import compiled

_LANES, _BYTES = 8, 4
_VECTOR = ir.VectorType(ir.FloatType(), _LANES)


class Product(NamedTuple):
    """Write (S, M, K) ``a`` times (S, K, N) ``b`` into ``out``, or ``add`` it to that.

    M x N must divide into blocks of 4 x 8 or of 6 x 16, and rows of N must be contiguous.
    """

    out: np.ndarray
    a: np.ndarray
    b: np.ndarray
    add: bool = False


def _block(rows: int, columns: int) -> Any:
    """Return the instruction for one block of a product, from addresses and strides in bytes."""
    places = [(row, column) for row in range(rows) for column in range(0, columns, _LANES)]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, a, b = values[:3]
        out_row, a_row, a_column, b_row, depth, add = cgutils.unpack_tuple(builder, values[3])

        def moved(address: Any, count: Any, stride: Any) -> Any:
            count, stride = (a.type(x) if isinstance(x, int) else x for x in (count, stride))
            return builder.add(address, builder.mul(count, stride))

        def vector(row: Any, column: int) -> Any:
            return builder.inttoptr(moved(row, column, _BYTES), _VECTOR.as_pointer())

        def repeated(address: Any) -> Any:
            value = builder.load(builder.inttoptr(address, _VECTOR.element.as_pointer()))
            first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _LANES)(None))

        results = {(i, j): vector(moved(out, i, out_row), j) for i, j in places}
        sums = {place: cgutils.alloca_once_value(builder, _VECTOR(None)) for place in places}
        with builder.if_then(cgutils.is_not_null(builder, add)):
            for place in places:
                builder.store(builder.load(results[place], align=_BYTES), sums[place])
        with cgutils.for_range(builder, depth) as loop:
            a_now, b_now = moved(a, loop.index, a_column), moved(b, loop.index, b_row)
            for (i, j), total in sums.items():
                right = builder.load(vector(b_now, j), align=_BYTES)
                term = builder.fmul(repeated(moved(a_now, i, a_row)), right, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for place in places:
            builder.store(builder.load(sums[place]), results[place], align=_BYTES)

    def typing(context: Any, out: Any, a: Any, b: Any, layout: Any) -> Any:
        return numba.void(out, a, b, layout), emit

    return intrinsic(typing)


_block_6x16, _block_4x24 = _block(6, 16), _block(4, 24)
_block_4x16, _block_4x8 = _block(4, 16), _block(4, 8)


@compiled
def _multiply(table: np.ndarray) -> None:
    for product in table:
        out, out_next, out_row, _, a, a_next, a_row, a_column, b, b_next, b_row, _ = product[:12]
        count, m, n, depth, add, rows = product[12:]
        layout = out_row, a_row, a_column, b_row, depth, add
        for s in range(count):
            j = 0
            while j < n:
                width = 16 if rows == 6 or n - j == 32 else min(n - j, 24)
                into, left = out + s * out_next + j * _BYTES, a + s * a_next
                right = b + s * b_next + j * _BYTES
                if rows == 6:
                    for i in range(0, m, 6):
                        _block_6x16(into + i * out_row, left + i * a_row, right, layout)
                elif width == 24:
                    for i in range(0, m, 4):
                        _block_4x24(into + i * out_row, left + i * a_row, right, layout)
                elif width == 16:
                    for i in range(0, m, 4):
                        _block_4x16(into + i * out_row, left + i * a_row, right, layout)
                else:
                    for i in range(0, m, 4):
                        _block_4x8(into + i * out_row, left + i * a_row, right, layout)
                j += width


def _table_row(product: Product) -> list[int]:
    """Describe a product to the compiled loop, which checks nothing."""
    out, a, b, add = product
    (count, m, n), depth = out.shape, a.shape[2]
    if a.shape != (count, m, depth) or b.shape != (count, depth, n):
        raise ValueError(f"{a.shape} times {b.shape} does not give {out.shape}")
    if any(x.dtype != np.float32 for x in (out, a, b)) or {out.strides[2], b.strides[2]} != {4}:
        raise ValueError("the matrices must be float32, with contiguous rows in b and the result")
    rows = 6 if m % 6 == 0 and n % 16 == 0 else 4
    if m % rows or n % _LANES:
        raise ValueError(f"a result of {m} x {n} does not divide into blocks")
    places = [value for x in (out, a, b) for value in (x.ctypes.data, *x.strides)]
    return [*places, count, m, n, depth, add, rows]


class Products:
    """Products of fixed arrays. Each call works them out in turn, from the values of the moment."""

    def __init__(self, *products: Product) -> None:
        self._kept_alive = products
        self._table = np.array([_table_row(product) for product in products], np.int64)

    def __call__(self) -> None:
        _multiply(self._table)
