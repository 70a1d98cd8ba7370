"""Parts of contiguous arrays, unchecked. numba's slices and `reshape` are slow to compile and run.

A view does not keep its array alive. Nor is it marked read-only, which would have numba compile
the kernels that take it a second time.
"""

from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic


def _view(context: Any, builder: Any, kind: Any, array: Any, start: Any, shape: list[Any]) -> Any:
    view, strides = context.make_array(kind)(context, builder), [array.itemsize]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    view.data, view.itemsize = builder.gep(array.data, [start]), array.itemsize
    view.nitems = _product(builder, shape)
    view.shape, view.strides = (cgutils.pack_array(builder, each) for each in (shape, strides))
    return view._getvalue()


def _product(builder: Any, sizes: list[Any]) -> Any:
    product = cgutils.intp_t(1)
    for size in sizes:
        product = builder.mul(product, size)
    return product


@intrinsic
def between(typing: Any, array: Any, first: Any, last: Any) -> Any:
    """`array[first:last]`."""
    part = array.copy(readonly=False)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.make_array(array)(context, builder, arguments[0])
        rest = cgutils.unpack_tuple(builder, whole.shape)[1:]
        start, count = _product(builder, [arguments[1], *rest]), builder.sub(*arguments[:0:-1])
        return _view(context, builder, part, whole, start, [count, *rest])

    return (part(array, types.intp, types.intp), emit) if array.layout == "C" else None


@intrinsic
def stretch(typing: Any, array: Any, where: Any) -> Any:
    """`array[where.start :][: where.size]`, for a record that begins with these two fields."""
    part = array.copy(readonly=False)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.make_array(array)(context, builder, arguments[0])
        fields = builder.bitcast(arguments[1], cgutils.intp_t.as_pointer())
        first, count = (builder.load(builder.gep(fields, [cgutils.intp_t(k)])) for k in range(2))
        rest = cgutils.unpack_tuple(builder, whole.shape)[1:]
        return _view(
            context, builder, part, whole, _product(builder, [first, *rest]), [count, *rest]
        )

    return (part(array, where), emit) if array.layout == "C" else None


@intrinsic
def move(typing: Any, out: Any, to: Any, source: Any, start: Any, size: Any) -> Any:
    """Copy `size` bytes from byte `start` of one array to byte `to` of another, of any types."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        ends = (byte_at(builder, *arguments[k : k + 2]) for k in (0, 2))
        cgutils.raw_memcpy(builder, *ends, arguments[4], 1)
        return context.get_dummy_value()

    return types.none(out, types.intp, source, types.intp, types.intp), emit


def byte_at(builder: Any, array: Any, number: Any) -> Any:
    """For an intrinsic: the address of a byte of an array, whose data is its fifth field."""
    return builder.gep(
        builder.bitcast(builder.extract_value(array, 4), cgutils.voidptr_t), [number]
    )


@intrinsic
def as_matrix(typing: Any, array: Any, start: Any, rows: Any, columns: Any) -> Any:
    """`array.ravel()[start : start + rows * columns].reshape(rows, columns)`."""
    matrix = array.copy(ndim=2, readonly=False)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.make_array(array)(context, builder, arguments[0])
        return _view(context, builder, matrix, whole, arguments[1], list(arguments[2:]))

    return (matrix(array, *[types.intp] * 3), emit) if array.layout == "C" else None
