"""What it takes to address pairs of voxels in a large volume."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from msctbench.compiled import simd


@intrinsic
def store(_: Any, array: Any, index: Any, indices: Any, strides: Any) -> simd.Typed:
    """Write Σ indices[k] strides[k] into an int32 array. `indices` are vectors of whole numbers.

    The sum is of integers, as float32 counts only to 2^24.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        ints = ir.VectorType(ir.IntType(32), indices.dtype.count)
        total = ints(None)
        for k in range(len(indices)):
            stride = builder.trunc(builder.extract_value(values[3], k), ints.element)
            whole = builder.fptosi(builder.extract_value(values[2], k), ints)
            total = builder.add(total, builder.mul(whole, simd.repeat(builder, stride, ints)))
        builder.store(total, simd.pointer(context, builder, signature, values, ints), align=4)

    return types.none(array, index, indices, types.UniTuple(types.int64, len(indices))), lower


@intrinsic
def halves(_: Any, pair: Any) -> simd.Typed:
    """The reverse of `pairs.join`."""
    half = pair.count // 2

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (whole,) = values
        parts = [simd.pick(builder, whole, whole, range(n, n + half)) for n in (0, half)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(simd.Vector(half), 2)(pair), lower
