"""Small matrix products, in LLVM's vectors: numba cannot be told to keep the sums in registers.

Each sum is one chain of fused multiply-adds, so the size of a product never changes a value.

A product may instead be *packed*. The arrays are still float32, but only as storage: an element of
the left holds four unsigned bytes, one of the right four signed bytes, and one of the total an
int32. With AVX-512 VNNI, that does four times the work in one instruction.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16  # a product's columns come in multiples of this
ROWS = 4  # and its rows in multiples of this
PACKED_BYTES = 4  # in one element
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_WORDS = ir.VectorType(ir.IntType(32), LANES)

_intrinsic: Callable[..., Callable[..., None]] = intrinsic  # callers pass no typing context


@cache
def packing_is_faster() -> bool:
    try:
        return bool(binding.get_host_cpu_features().get("avx512vnni"))
    except RuntimeError:  # LLVM cannot tell on every system
        return False


def _of_floats(builder: Any, left: Any, right: Any, total: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fma.v{LANES}f32")
    return builder.call(fused, [left, right, total])


def _of_bytes_by_vnni(builder: Any, left: Any, right: Any, total: Any) -> Any:
    kind = ir.FunctionType(_WORDS, [_WORDS] * 3)
    dot = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.vpdpbusd.512")
    words = [builder.bitcast(vector, _WORDS) for vector in (total, left, right)]
    return builder.bitcast(builder.call(dot, words), _VECTOR)


def _of_bytes(builder: Any, left: Any, right: Any, total: Any) -> Any:
    """The same on any processor, but slower than floats."""
    left, right, total = (builder.bitcast(vector, _WORDS) for vector in (left, right, total))
    to_bottom = _WORDS([24] * LANES)
    for byte in range(PACKED_BYTES):
        to_top = _WORDS([8 * byte] * LANES)
        unsigned = builder.lshr(builder.shl(left, to_top), to_bottom)
        signed = builder.ashr(builder.shl(right, to_top), to_bottom)
        total = builder.add(total, builder.mul(unsigned, signed))
    return builder.bitcast(total, _VECTOR)


def _multiply_add(rows: int, vectors: int) -> Callable[..., None]:
    """The function that adds a rows x count matrix times a count x (vectors x LANES) one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        *arrays, starts, steps, count, is_packed = arguments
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
        of_bytes = _of_bytes_by_vnni if "+avx512vnni" in features else _of_bytes
        with builder.if_else(is_packed) as branches:
            for branch, add in zip(branches, (of_bytes, _of_floats)):
                with branch:
                    for first in range(0, len(places), at_once):
                        some = places[first : first + at_once]
                        _add_sums(builder, add, some, matrices, steps, count)

    @_intrinsic
    def multiply_add(
        _: Any,
        total: Any,
        left: Any,
        right: Any,
        starts: Any,
        steps: Any,
        count: Any,
        is_packed: Any,
    ) -> Any:
        """The arrays are flat, and ``starts`` says where each matrix begins.

        ``steps`` has the distance between the rows of ``total``, the rows and the columns of
        ``left``, and the rows of ``right``.
        """
        whole = types.int64
        offsets = types.UniTuple(whole, 3), types.UniTuple(whole, 4)
        return types.void(total, left, right, *offsets, whole, types.boolean), generate

    return multiply_add


def _add_sums(
    builder: Any,
    add: Callable[..., Any],
    places: list[tuple[int, int]],
    matrices: list[Any],
    steps: list[Any],
    count: Any,
) -> None:
    """Emit the loop for some vectors of the total, each given as (vector in its row, row)."""
    totals, lefts, rights = matrices
    total_row, left_row, left_column, right_row = steps
    whole = total_row.type

    def moved(start: Any, step: Any, times: Any) -> Any:
        return builder.gep(start, [builder.mul(step, times)])

    def vector_in(line: Any, vector: int) -> Any:
        return builder.bitcast(builder.gep(line, [whole(vector * LANES)]), _VECTOR.as_pointer())

    targets = [vector_in(moved(totals, total_row, whole(row)), vector) for vector, row in places]
    sums = [cgutils.alloca_once_value(builder, builder.load(at, align=4)) for at in targets]
    first_lane = _WORDS(None)
    with cgutils.for_range(builder, count) as loop:
        line, column = moved(rights, right_row, loop.index), moved(lefts, left_column, loop.index)
        for (vector, row), held in zip(places, sums):  # LLVM drops the loads that repeat
            value = builder.load(moved(column, left_row, whole(row)))
            value = builder.insert_element(_VECTOR(None), value, whole(0))
            factors = [
                builder.shuffle_vector(value, value, first_lane),
                builder.load(vector_in(line, vector), align=4),
            ]
            builder.store(add(builder, *factors, builder.load(held)), held)
    for target, held in zip(targets, sums):
        builder.store(builder.load(held), target, align=4)


multiply_add = _multiply_add(ROWS, 1)
multiply_add_wide = _multiply_add(ROWS, 2)
multiply_add_tall = _multiply_add(2 * ROWS, 1)
