"""Small matrix products, in LLVM's vectors: numba cannot be told to keep the sums in registers.

Each sum is one chain of fused multiply-adds, so the size of a product never changes a value.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16  # a product's columns come in multiples of this
ROWS = 4  # and its rows in multiples of this
_VECTOR = ir.VectorType(ir.FloatType(), LANES)

_intrinsic: Callable[..., Callable[..., None]] = intrinsic  # callers pass no typing context


def _multiply_add(rows: int, vectors: int) -> Callable[..., None]:
    """The function that adds a rows x count matrix times a count x (vectors x LANES) one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        *arrays, starts, steps, count = arguments
        matrices = [
            builder.gep(context.make_array(kind)(context, builder, array).data, [start])
            for kind, array, start in zip(
                signature.args, arrays, cgutils.unpack_tuple(builder, starts)
            )
        ]
        steps = cgutils.unpack_tuple(builder, steps)
        places = list(product(range(vectors), range(rows)))
        # Eight sums keep two units busy. Without AVX-512, four fill the registers as well.
        *_, features = context.codegen().magic_tuple()
        at_once = len(places) if "+avx512f" in features else ROWS
        for first in range(0, len(places), at_once):
            _add_sums(builder, places[first : first + at_once], matrices, steps, count)

    @_intrinsic
    def multiply_add(
        _: Any, total: Any, left: Any, right: Any, starts: Any, steps: Any, count: Any
    ) -> Any:
        """The arrays are flat, and ``starts`` says where each matrix begins.

        ``steps`` has the distance between the rows of ``total``, the rows and the columns of
        ``left``, and the rows of ``right``.
        """
        whole = types.int64
        offsets = types.UniTuple(whole, 3), types.UniTuple(whole, 4)
        return types.void(total, left, right, *offsets, whole), generate

    return multiply_add


def _add_sums(
    builder: Any, places: list[tuple[int, int]], matrices: list[Any], steps: list[Any], count: Any
) -> None:
    """Emit the loop for some vectors of the total, each given as (vector in its row, row)."""
    totals, lefts, rights = matrices
    total_row, left_row, left_column, right_row = steps
    whole = total_row.type
    fused = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_VECTOR, [_VECTOR] * 3), f"llvm.fma.v{LANES}f32"
    )

    def moved(start: Any, step: Any, times: Any) -> Any:
        return builder.gep(start, [builder.mul(step, times)])

    def vector_in(line: Any, vector: int) -> Any:
        return builder.bitcast(builder.gep(line, [whole(vector * LANES)]), _VECTOR.as_pointer())

    targets = [vector_in(moved(totals, total_row, whole(row)), vector) for vector, row in places]
    sums = [cgutils.alloca_once_value(builder, builder.load(at, align=4)) for at in targets]
    first_lane = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    with cgutils.for_range(builder, count) as loop:
        line, column = moved(rights, right_row, loop.index), moved(lefts, left_column, loop.index)
        for (vector, row), held in zip(places, sums):  # LLVM drops the loads that repeat
            value = builder.load(moved(column, left_row, whole(row)))
            value = builder.insert_element(_VECTOR(None), value, whole(0))
            factors = [
                builder.shuffle_vector(value, value, first_lane),
                builder.load(vector_in(line, vector), align=4),
            ]
            builder.store(builder.call(fused, [*factors, builder.load(held)]), held)
    for target, held in zip(targets, sums):
        builder.store(builder.load(held), target, align=4)


multiply_add = _multiply_add(ROWS, 1)
multiply_add_wide = _multiply_add(ROWS, 2)
multiply_add_tall = _multiply_add(2 * ROWS, 1)
