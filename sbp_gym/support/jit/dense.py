"""The layers of a small neural network, for kernels. Every compiled network is built from these.

A *dense layer* has a number of *units*. Each unit's sum is its bias plus a weighted sum of the
layer's inputs, and its output is an *activation* of that sum, such as tanh. ``layer_sums`` gives
the sums of all units, ``unit_sum`` that of one, and ``activate`` turns sums into outputs.

Each sum starts from the bias and adds the inputs in order, so every processor rounds it alike.
``sbp_gym.support.layers`` has the same layer in numpy, for batches of inputs.
"""

import math
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, overload

from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.support.jit import inlined
from sbp_gym.support.jit.internals import cgutils, known_options

IDENTITY, TANH, RELU = range(3)
"""The codes of the activations that ``activate`` knows."""
BLOCK = 48
"""How many units ``layer_sums`` works on at once. Their sums fit in the processor's registers."""
_LANES = 8
"""How many floats one vector instruction takes. Wider vectors lower some processors' clock rate."""
_FLOAT_BYTES = 4
_Number = TypeVar("_Number", float, np.float32)


@inlined
def padded(units: int) -> int:
    """Round a layer's number of units up to whole blocks, as ``layer_sums`` needs."""
    return (units + BLOCK - 1) // BLOCK * BLOCK


@inlined
def layer_sums(sums: Floats, biases: Floats, inputs: Floats, weights: Floats, listed: Ints) -> None:
    """Write the sums of a dense layer's units: ``sums = biases + inputs @ weights``.

    The first four arrays are contiguous float32, and ``weights`` is (inputs, units). The length of
    ``sums`` must be a multiple of BLOCK. ``biases`` and ``weights`` may be larger than is needed.
    ``listed`` is working space, with room for one int64 for each input.
    """
    # Most slots of an observation are zero, as are half the outputs of ReLUs. The others are listed
    # without a branch, since the processor cannot guess which they are.
    count = np.uint64(0)  # An unsigned index needs no check for counting from the end.
    for position in range(len(inputs)):
        listed[count] = position
        count += np.uint64(inputs[position] != 0)
    _add_listed(sums, biases, inputs, weights, listed[:count])


@inlined
def unit_sum(bias: _Number, inputs: Floats, weights: Floats) -> _Number:
    """The sum of one unit, ``bias + inputs @ weights``. Inputs that have no weight are ignored.

    The sum is made in float32 only if all three arguments are float32.
    """
    total = bias
    for position in range(len(weights)):
        total += inputs[position] * weights[position]
    return total


@inlined
def activate(sums: Floats, activation: int) -> None:
    """Turn a layer's float32 sums into its outputs, in place, by IDENTITY, TANH or RELU."""
    if activation == RELU:
        for unit in range(len(sums)):
            sums[unit] = max(sums[unit], np.float32(0))
    elif activation == TANH:
        for unit in range(len(sums)):
            # This is tanh, written with a single exponential.
            sums[unit] = 1 - 2 / (1 + math.exp(sums[unit] + sums[unit]))


def _add_listed(
    sums: Floats, biases: Floats, inputs: Floats, weights: Floats, listed: Ints
) -> None:
    """Write each unit's bias plus its weighted sum of the inputs at the ``listed`` positions."""
    sums[:] = biases[: len(sums)] + inputs[listed] @ weights[listed, : len(sums)]


@intrinsic  # type: ignore[untyped-decorator]
def _add_listed_in_vectors(_context: Any, *kinds: Any) -> Any:
    """Emit ``_add_listed`` as vector instructions, which keep a block's sums in registers.

    numba's own loops keep each partial sum in memory, and are several times slower.
    """

    def emit(context: Any, builder: Any, _signature: Any, packed: Any) -> None:
        values = zip(kinds, cgutils.unpack_tuple(builder, packed[0]), strict=True)
        sums, biases, inputs, weights, listed = (
            context.make_array(kind)(context, builder, value) for kind, value in values
        )
        row_length = builder.extract_value(weights.shape, 1)
        integer, vector = row_length.type, ir.VectorType(ir.FloatType(), _LANES)
        first_lane, to_all_lanes = cgutils.int32_t(0), ir.VectorType(cgutils.int32_t, _LANES)(None)

        def block_at(array: Any, start: Any) -> list[Any]:
            """The addresses of the vectors that make up one block of an array."""
            first = builder.bitcast(builder.gep(array.data, [start]), vector.as_pointer())
            return [builder.gep(first, [integer(part)]) for part in range(BLOCK // _LANES)]

        totals = [cgutils.alloca_once(builder, vector) for _ in range(BLOCK // _LANES)]
        with cgutils.for_range(builder, builder.udiv(sums.nitems, integer(BLOCK))) as blocks:
            first_unit = builder.mul(blocks.index, integer(BLOCK))
            for total, bias in zip(totals, block_at(biases, first_unit), strict=True):
                builder.store(builder.load(bias, align=_FLOAT_BYTES), total)
            with cgutils.for_range(builder, listed.nitems) as entries:
                position = builder.load(builder.gep(listed.data, [entries.index]))
                signal = builder.load(builder.gep(inputs.data, [position]))
                signals = builder.insert_element(vector(None), signal, first_lane)
                signals = builder.shuffle_vector(signals, signals, to_all_lanes)
                start = builder.add(builder.mul(position, row_length), first_unit)
                for total, weight in zip(totals, block_at(weights, start), strict=True):
                    products = builder.fmul(signals, builder.load(weight, align=_FLOAT_BYTES))
                    builder.store(builder.fadd(builder.load(total), products), total)
            for total, result in zip(totals, block_at(sums, first_unit), strict=True):
                builder.store(builder.load(total), result, align=_FLOAT_BYTES)

    needed = [numba.float32] * 4 + [numba.int64]
    if [kind.dtype for kind in kinds] != needed or any(kind.layout != "C" for kind in kinds):
        return None
    return numba.void(numba.types.StarArgTuple.from_types(kinds)), emit


overload(_add_listed, jit_options={"forceinline": True, **known_options(_nrt=False)}, strict=False)(
    lambda *_: (
        lambda sums, biases, inputs, weights, listed: _add_listed_in_vectors(
            sums, biases, inputs, weights, listed
        )
    )
)
