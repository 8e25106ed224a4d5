"""Sixteen numbers as one numba value, so that a formula is written once and runs on all of them.

`Lanes` hold float64 or float32 and take the usual operators; a scalar operand is repeated across them. Every
operation here is one correctly rounded IEEE operation per lane, which LLVM splits to fit the processor's vectors:
the bits are the same everywhere. The functions exist only inside kernels, and check no bounds.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 16

Lanes: TypeAlias = Any
Emit: TypeAlias = Callable[..., Any]

_INDEX = ir.IntType(32)
_ELEMENTS = {types.float64: ir.DoubleType(), types.float32: ir.FloatType(), types.boolean: ir.IntType(1)}


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(_ELEMENTS[kind.element], WIDTH))


register_model(LanesType)(_LanesModel)
_DOUBLES, _SINGLES, _MASK = (LanesType(element) for element in _ELEMENTS)


def whole_lanes(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


def _common(kinds: Sequence[Any]) -> Any:
    """The type that operands share: that of the lanes among them, else float64. Precisions never mix silently."""
    found = {kind for kind in kinds if isinstance(kind, LanesType) and kind != _MASK}
    if len(found) > 1:
        raise TypeError("float32 and float64 lanes in one operation")
    return found.pop() if found else types.float64


def _repeat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, scalar, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, WIDTH), None))


def _convert(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    if isinstance(kind, LanesType):
        return value
    if isinstance(wanted, LanesType):
        return _repeat(builder, context.cast(builder, value, kind, wanted.element))
    return context.cast(builder, value, kind, wanted)


def _lowering(emit: Emit) -> Emit:
    def lower(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        wanted = _common(signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_convert(context, builder, value, kind, wanted) for value, kind in pairs))

    return lower


def _operator(functions: Sequence[Any], emit: Emit, *, arity: int = 2, result: Any = None) -> None:
    class Template(AbstractTemplate):  # type: ignore[misc]
        def generic(self, kinds: Sequence[Any], _keywords: Any) -> Any:
            if any(isinstance(kind, LanesType) for kind in kinds):
                return (result or _common(kinds))(*kinds)
            return None

    binary = [(LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)]
    for function in functions:
        infer_global(function)(Template)
        for operands in binary if arity == 2 else [(LanesType,)]:
            lower_builtin(function, *operands)(_lowering(emit))


def _llvm(name: str) -> Emit:
    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        suffix = f"v{WIDTH}{kind.element.intrinsic_name}" if isinstance(kind, ir.VectorType) else kind.intrinsic_name
        declared = ir.FunctionType(kind, [kind] * len(values))
        return builder.call(cgutils.get_or_insert_function(builder.module, declared, f"llvm.{name}.{suffix}"), values)

    return emit


def _pick(comparison: str) -> Emit:
    return lambda builder, left, right: builder.select(builder.fcmp_ordered(comparison, left, right), left, right)


_operator([operator.add, operator.iadd], ir.IRBuilder.fadd)
_operator([operator.sub, operator.isub], ir.IRBuilder.fsub)
_operator([operator.mul, operator.imul], ir.IRBuilder.fmul)
_operator([operator.truediv], ir.IRBuilder.fdiv)
_operator([operator.neg], ir.IRBuilder.fneg, arity=1)
_operator([abs], _llvm("fabs"), arity=1)
_operator([operator.lt], lambda builder, left, right: builder.fcmp_ordered("<", left, right), result=_MASK)
_operator([operator.gt], lambda builder, left, right: builder.fcmp_ordered(">", left, right), result=_MASK)


def _instruction(function: Callable[..., tuple[Any, Emit]]) -> Callable[..., Any]:
    """Make a kernel function from one that maps argument types to a signature and the code to emit."""
    return cast(Callable[..., Any], intrinsic(function))


def _elementwise(emit: Emit, *kinds: Any) -> tuple[Any, Emit]:
    return _common(kinds)(*kinds), _lowering(emit)


# Arithmetic, on lanes or on float64 scalars.


@_instruction
def fma(_: Any, left: Any, right: Any, addend: Any) -> tuple[Any, Emit]:
    """left × right + addend, rounded once."""
    return _elementwise(_llvm("fma"), left, right, addend)


@_instruction
def sqrt(_: Any, value: Any) -> tuple[Any, Emit]:
    return _elementwise(_llvm("sqrt"), value)


@_instruction
def floor(_: Any, value: Any) -> tuple[Any, Emit]:
    return _elementwise(_llvm("floor"), value)


@_instruction
def larger(_: Any, left: Any, right: Any) -> tuple[Any, Emit]:
    """The maximum; `right` if either is NaN."""
    return _elementwise(_pick(">"), left, right)


@_instruction
def smaller(_: Any, left: Any, right: Any) -> tuple[Any, Emit]:
    """The minimum; `right` if either is NaN."""
    return _elementwise(_pick("<"), left, right)


@_instruction
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> tuple[Any, Emit]:
    return _elementwise(ir.IRBuilder.select, mask, chosen, otherwise)


@_instruction
def polynomial(_: Any, value: Any, coefficients: Any) -> tuple[Any, Emit]:
    """Horner's rule over a tuple of coefficients, highest power first.

    Odd and even powers form separate chains, which the processor can run side by side.
    """

    def lower(context: Any, builder: Any, _signature: Any, values: Sequence[Any]) -> Any:
        scalars = cgutils.unpack_tuple(builder, values[1])
        terms = [_convert(context, builder, scalar, types.float64, value) for scalar in scalars]
        square, fused = builder.fmul(values[0], values[0]), _llvm("fma")
        odd, even = (
            functools.reduce(lambda total, term: fused(builder, total, square, term), chain)
            for chain in (terms[len(terms) % 2 :: 2], terms[1 - len(terms) % 2 :: 2])
        )
        return fused(builder, odd, values[0], even)

    return value(value, coefficients), lower


def _as_bits(builder: Any, value: Any) -> tuple[Any, Callable[[int], Any], int, int]:
    """A float's bits, a maker of integer constants like them, its mantissa's width and its exponent's bias."""
    is_vector = isinstance(value.type, ir.VectorType)
    is_double = (value.type.element if is_vector else value.type) == ir.DoubleType()
    size, mantissa_width, bias = (64, 52, 1023) if is_double else (32, 23, 127)
    kind = ir.VectorType(ir.IntType(size), WIDTH) if is_vector else ir.IntType(size)
    return builder.bitcast(value, kind), lambda n: kind([n] * WIDTH if is_vector else n), mantissa_width, bias


@_instruction
def times_power_of_two(_: Any, value: Any, whole: Any) -> tuple[Any, Emit]:
    """value × 2^whole, which must stay a normal number."""

    def emit(builder: Any, number: Any, exponent: Any) -> Any:
        bits, constant, mantissa_width, _bias = _as_bits(builder, number)
        shift = builder.shl(builder.fptosi(exponent, bits.type), constant(mantissa_width))
        return builder.bitcast(builder.add(bits, shift), number.type)

    return _elementwise(emit, value, whole)


@_instruction
def binary_exponent(_: Any, value: Any) -> tuple[Any, Emit]:
    """floor(log2(value)) of a positive normal number."""

    def emit(builder: Any, number: Any) -> Any:
        bits, constant, mantissa_width, bias = _as_bits(builder, number)
        return builder.sitofp(builder.sub(builder.lshr(bits, constant(mantissa_width)), constant(bias)), number.type)

    return _elementwise(emit, value)


# Making lanes, and taking them apart.


def _cast(kind: Any, wanted: LanesType, emit: Emit) -> tuple[Any, Emit]:
    def lower(context: Any, builder: Any, _signature: Any, values: Sequence[Any]) -> Any:
        if isinstance(kind, LanesType):
            return emit(builder, values[0], context.get_value_type(wanted))
        return _convert(context, builder, values[0], kind, wanted)

    return wanted(kind), lower


@_instruction
def doubles(_: Any, value: Any) -> tuple[Any, Emit]:
    """float64 lanes from float32 lanes or a scalar."""
    return _cast(value, _DOUBLES, ir.IRBuilder.fpext)


@_instruction
def singles(_: Any, value: Any) -> tuple[Any, Emit]:
    """float32 lanes from float64 lanes or a scalar."""
    return _cast(value, _SINGLES, ir.IRBuilder.fptrunc)


@_instruction
def lane(_: Any, lanes: Any, index: Any) -> tuple[Any, Emit]:
    return lanes.element(lanes, types.intp), lambda _c, builder, _s, values: builder.extract_element(*values)


def _folded(lanes: Any, combine: Emit) -> tuple[Any, Emit]:
    """In half, four times."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Sequence[Any]) -> Any:
        folded = values[0]
        for half in (8, 4, 2, 1):
            turned = ir.VectorType(_INDEX, WIDTH)([(place + half) % WIDTH for place in range(WIDTH)])
            folded = combine(builder, folded, builder.shuffle_vector(folded, folded, turned))
        return builder.extract_element(folded, _INDEX(0))

    return lanes.element(lanes), lower


@_instruction
def smallest(_: Any, lanes: Any) -> tuple[Any, Emit]:
    return _folded(lanes, _pick("<"))


@_instruction
def total(_: Any, lanes: Any) -> tuple[Any, Emit]:
    return _folded(lanes, ir.IRBuilder.fadd)


@_instruction
def any_lane(_: Any, mask: Any) -> tuple[Any, Emit]:
    def lower(_context: Any, builder: Any, _signature: Any, values: Sequence[Any]) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), lower


# Memory. An offset counts elements from the start of a C-contiguous array, whatever its shape.


def _address(context: Any, builder: Any, signature: Any, values: Sequence[Any], pointee: Any) -> Any:
    if signature.args[0].layout != "C":
        raise TypeError("lanes need a C-contiguous array")
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), pointee.as_pointer())


@_instruction
def flat_view(_: Any, array: Any) -> tuple[Any, Emit]:
    """An argument's elements in one dimension, without the atomic reference counting that would stall inner loops."""

    def lower(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        whole = context.make_array(array)(context, builder, values[0])
        view = context.make_array(signature.return_type)(context, builder)
        data = _address(context, builder, signature, [values[0], _INDEX(0)], context.get_data_type(array.dtype))
        size = whole.itemsize
        context.populate_array(view, data=data, shape=[whole.nitems], strides=[size], itemsize=size, meminfo=None)
        return view._getvalue()

    return array.copy(ndim=1)(array), lower


@_instruction
def load(_: Any, array: Any, offset: Any) -> tuple[Any, Emit]:
    def lower(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        kind = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, signature, values, kind), align=4, typ=kind)

    return LanesType(array.dtype)(array, types.intp), lower


@_instruction
def store(_: Any, array: Any, offset: Any, lanes: Any) -> tuple[Any, Emit]:
    """Write lanes as they are: float32 lanes pack into eight elements of a float64 array."""

    def lower(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> None:
        builder.store(values[2], _address(context, builder, signature, values, values[2].type), align=4)

    return types.void(array, types.intp, lanes), lower


@_instruction
def prefetch(_: Any, array: Any, offset: Any) -> tuple[Any, Emit]:
    """Start to fetch an element's cache line. Any offset is safe."""

    def lower(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> None:
        operands = [_address(context, builder, signature, values, ir.IntType(8)), _INDEX(0), _INDEX(3), _INDEX(1)]
        declared = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(cgutils.get_or_insert_function(builder.module, declared, "llvm.prefetch.p0"), operands)

    return types.void(array, types.intp), lower


@_instruction
def gather(_: Any, array: Any, offset: Any, positions: Any) -> tuple[Any, Emit]:
    """The numbers at whole `positions` after `offset`, read in the precision of `positions`."""

    def lower(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        kind = values[2].type
        start = _address(context, builder, signature, values, kind.element)
        indices = builder.fptosi(values[2], ir.VectorType(_INDEX, WIDTH))
        addresses = builder.gep(start, [indices], source_etype=kind.element)
        addresses.type = ir.VectorType(start.type, WIDTH)  # llvmlite does not infer a vector of addresses
        operands = [addresses, _INDEX(4), context.get_value_type(_MASK)([1] * WIDTH), kind(None)]
        declared = ir.FunctionType(kind, [operand.type for operand in operands])
        name = f"llvm.masked.gather.v{WIDTH}{kind.element.intrinsic_name}.v{WIDTH}p0"
        return builder.call(cgutils.get_or_insert_function(builder.module, declared, name), operands)

    return positions(array, types.intp, positions), lower
