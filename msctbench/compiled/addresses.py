"""Addresses from vectors of indices, computed as integers: float32 counts only to 2^24."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from msctbench.compiled import simd


@intrinsic
def store(_: Any, array: Any, index: Any, indices: Any, strides: Any) -> simd.Typed:
    """Write Σ indices[k] strides[k] into an int32 array. `indices` are vectors of whole numbers."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        ints = ir.VectorType(ir.IntType(32), indices.dtype.count)
        total = ints(None)
        for k in range(len(indices)):
            stride = builder.trunc(builder.extract_value(values[3], k), ints.element)
            whole = builder.fptosi(builder.extract_value(values[2], k), ints)
            total = builder.add(total, builder.mul(whole, simd.repeat(builder, stride, ints)))
        builder.store(total, simd.pointer(context, builder, signature, values, ints), align=4)

    return types.none(array, index, indices, types.UniTuple(types.int64, len(indices))), lower
