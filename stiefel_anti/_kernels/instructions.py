"""The functions of `vectors` as LLVM's own vector instructions, which fit any processor.

Each is the definition of a numba intrinsic: it gets the types of the arguments, and returns a
signature and a function that emits the code.
"""

from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import njit, types
from numba.core.cgutils import alloca_once, get_or_insert_function, make_anonymous_struct
from numba.extending import intrinsic, models, register_model

_DOUBLES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), _DOUBLES)
# One and a half vectors. LLVM would take a single one of this length apart entry by entry.
_WIDE = ir.LiteralStructType([_VECTOR, ir.VectorType(ir.DoubleType(), _DOUBLES // 2)])
_INT = ir.IntType(32)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, *, wide: bool = False) -> None:
        super().__init__(name="WideVector" if wide else "Vector")
        self.native = _WIDE if wide else _VECTOR


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.native)


def lanes(_: Any, array: Any) -> Any:
    def emit(context: Any, *_: Any) -> Any:
        return context.get_constant(types.intp, _DOUBLES // _parts(array))

    return types.intp(array), emit


def load(_: Any, array: Any, offset: Any, count: Any) -> Any:
    single = array.dtype.bitwidth == 32 * _parts(array)
    stored = ir.VectorType(ir.FloatType(), _DOUBLES) if single else _VECTOR
    name, alignment = f"masked.load.v8f{32 if single else 64}.p0", 1

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pointer, is_whole, mask = _access(context, builder, array, *arguments)
        pointer = builder.bitcast(pointer, stored.as_pointer())
        vector = alloca_once(builder, stored)
        with builder.if_else(is_whole, likely=True) as (whole, part):
            with whole:
                builder.store(builder.load(pointer, align=alignment), vector)
            with part:
                operands = pointer, _INT(alignment), mask, stored(None)
                builder.store(_call(builder, name, stored, *operands), vector)
        return builder.fpext(builder.load(vector), _VECTOR)

    return _Vector()(array, types.intp, types.intp), emit


def store(_: Any, array: Any, offset: Any, count: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        pointer, is_whole, mask = _access(context, builder, array, *arguments[:3])
        with builder.if_else(is_whole, likely=True) as (whole, part):
            with whole:
                builder.store(arguments[3], pointer, align=8)
            with part:
                operands = arguments[3], pointer, _INT(8), mask
                _call(builder, "masked.store.v8f64.p0", ir.VoidType(), *operands)

    return types.void(array, types.intp, types.intp, vector), emit


def prefetch(_: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        pointer = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        _call(builder, "prefetch.p0", ir.VoidType(), pointer, _INT(0), _INT(3), _INT(1))

    return types.void(array, types.intp), emit


def zeros(_: Any) -> Any:
    return _Vector()(), lambda *_: _VECTOR(None)


def wide_zeros(_: Any) -> Any:
    return _Vector(wide=True)(), lambda *_: _WIDE(None)


def load_like(_: Any, like: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pointers = _pointers(context, builder, array, arguments[1], arguments[2], like.native)
        return _joined(builder, [builder.load(pointer, align=8) for pointer in pointers])

    return like(like, array, types.intp), emit


def store_whole(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        pointers = _pointers(context, builder, array, arguments[0], arguments[1], vector.native)
        for piece, pointer in zip(_pieces(builder, arguments[2]), pointers, strict=True):
            builder.store(piece, pointer, align=8)

    return types.void(array, types.intp, vector), emit


def gap_to_line(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        whole = context.get_value_type(types.intp)
        data = context.make_array(array)(context, builder, arguments[0]).data
        gap = builder.and_(builder.neg(builder.ptrtoint(data, whole)), whole(8 * _DOUBLES - 1))
        return builder.udiv(gap, whole(8 * _parts(array)))

    return types.intp(array), emit


def times(_: Any, real: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.fmul(_repeat(builder, arguments[0]), arguments[1])

    return vector(types.float64, vector), emit


def add_multiple(_: Any, total: Any, number: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        def add(total: Any, real: Any, vector: Any) -> Any:
            # Unlike llvm.fma, this never calls a library where the processor cannot fuse.
            size = total.type.count
            operands = _repeat(builder, real, size), vector, total
            return _call(builder, f"fmuladd.v{size}f64", total.type, *operands)

        def add_piece(total: Any, vector: Any) -> Any:
            if not isinstance(number, types.Complex):
                return add(total, arguments[1], vector)
            factor, size = context.make_complex(builder, number, arguments[1]), total.type.count
            swapped = _shuffle(builder, vector, [lane ^ 1 for lane in range(size)])
            times_i = builder.fmul(swapped, total.type([-1.0, 1.0] * (size // 2)))
            return add(add(total, factor.real, vector), factor.imag, times_i)

        pieces = _pieces(builder, arguments[0]), _pieces(builder, arguments[2])
        return _joined(builder, [*map(add_piece, *pieces)])

    return total(total, number, vector), emit


def add_products(_: Any, total: Any, first: Any, second: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _call(builder, "fmuladd.v8f64", _VECTOR, *arguments[1:], arguments[0])

    return total(total, first, second), emit


def twisted(_: Any, vector: Any, array: Any, sign: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        if _parts(array) == 1:
            return arguments[0]
        signs = builder.insert_element(_VECTOR([1.0] * _DOUBLES), arguments[2], _INT(1))
        return builder.fmul(arguments[0], _shuffle(builder, signs, [0, 1] * (_DOUBLES // 2)))

    return vector(vector, array, types.float64), emit


def summed(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        (total,) = arguments
        for distance in (4, 2, 1):
            partners = [lane ^ distance for lane in range(_DOUBLES)]
            total = builder.fadd(total, _shuffle(builder, total, partners))
        return builder.extract_element(total, _INT(0))

    return types.float64(vector), emit


def larger(_: Any, sizes: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        bits = ir.VectorType(ir.IntType(64), _DOUBLES)
        old, new = (builder.bitcast(argument, bits) for argument in arguments)
        new = builder.and_(new, bits([2**63 - 1] * _DOUBLES))
        return builder.bitcast(_call(builder, "smax.v8i64", bits, old, new), _VECTOR)

    return sizes(sizes, vector), emit


def strided(_: Any, matrix: Any) -> Any:
    return _retyped(matrix, types.Array(matrix.dtype, 2, "A"))


def read_only(_: Any, array: Any) -> Any:
    return _retyped(array, array.copy(readonly=True))


def variable(_: Any, constant: Any) -> Any:
    return types.int64(types.int64), lambda *arguments: arguments[3][0]


def keep_small(_: Any) -> Any:
    def emit(context: Any, builder: Any, *_: Any) -> None:
        builder.function.attributes.add("optsize")
        builder.function.attributes.add("noinline")

    return types.void(), emit


def try_out() -> None:
    """Compile and run the instructions that rest on numba's or LLVM's inner workings."""
    read, write, add = map(intrinsic, (load, store, add_multiple))
    retype, small = map(intrinsic, (strided, keep_small))

    def trial(matrix: Any) -> None:
        small()
        write(matrix, 0, 3, add(read(matrix, 0, 3), 1j, read(retype(matrix), 0, 2)))

    matrix = np.ones((1, 4), complex)
    njit(trial)(matrix)
    if matrix.tolist() != [[1 + 1j, 1 + 1j, 1, 1]]:
        raise ValueError(f"a trial of the instructions gave {matrix}")


def _retyped(old: Any, new: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, old, arguments[0])
        return arguments[0]

    return new(old), emit


def _parts(array: Any) -> int:
    return 2 if isinstance(array.dtype, types.Complex) else 1


def _pieces(builder: Any, vector: Any) -> list[Any]:
    return [builder.extract_value(vector, k) for k in (0, 1)] if vector.type == _WIDE else [vector]


def _joined(builder: Any, pieces: list[Any]) -> Any:
    return make_anonymous_struct(builder, pieces) if len(pieces) > 1 else pieces[0]


def _pointers(context: Any, builder: Any, kind: Any, array: Any, offset: Any, native: Any) -> Any:
    """The address of each piece of a vector."""
    data = context.make_array(kind)(context, builder, array).data
    first = builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())
    if native != _WIDE:
        return [first]
    return [first, builder.bitcast(builder.gep(first, [_INT(1)]), _WIDE.elements[1].as_pointer())]


def _access(context: Any, builder: Any, kind: Any, array: Any, offset: Any, count: Any) -> Any:
    """The address, whether `count` fills a vector, and else the mask of the doubles it covers."""
    (pointer,) = _pointers(context, builder, kind, array, offset, _VECTOR)
    is_whole = builder.icmp_signed(">=", count, count.type(_DOUBLES // _parts(kind)))
    counts = _repeat(builder, builder.trunc(count, _INT))
    entries = counts.type([lane // _parts(kind) for lane in range(_DOUBLES)])
    return pointer, is_whole, builder.icmp_signed("<", entries, counts)


def _repeat(builder: Any, value: Any, size: int = _DOUBLES) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, size)(None), value, _INT(0))
    return _shuffle(builder, vector, [0] * size)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT, len(order))(order))


def _call(builder: Any, name: str, returns: Any, *operands: Any) -> Any:
    signature = ir.FunctionType(returns, [operand.type for operand in operands])
    function = get_or_insert_function(builder.module, signature, f"llvm.{name}")
    return builder.call(function, operands)
