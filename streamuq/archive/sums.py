"""Sums inside a kernel, in numpy's pairwise order, so that they have its accuracy and its bits."""

from streamuq._checks import Floats
from streamuq._jit import step, subroutine
from streamuq.archive.pointers import as_ints, at, small_array

# A block is summed in so many interleaved strands.
_BLOCK, _STRANDS = 128, 8


@step
def _block_sum(values: Floats, size: int, strands: Floats) -> float:
    whole = size - size % _STRANDS
    for strand in range(_STRANDS):
        strands[strand] = 0.0
    for start in range(0, whole, _STRANDS):
        for strand in range(_STRANDS):
            strands[strand] += values[start + strand]
    total = (strands[0] + strands[1]) + (strands[2] + strands[3])
    total += (strands[4] + strands[5]) + (strands[6] + strands[7])
    for index in range(whole, size):
        total += values[index]
    return float(total)


@subroutine
def pairwise_sum(values: Floats, size: int) -> float:
    """The sum of the first `size` values: that of their first half plus that of their second."""
    # For each halving under way: its second half's size, or 0 once its first half's sum is known.
    second_sizes, first_sums, strands = as_ints(small_array()), small_array(), small_array()
    start = depth = 0
    while True:
        while size > _BLOCK:
            half = size // (2 * _STRANDS) * _STRANDS
            second_sizes[depth], size, depth = size - half, half, depth + 1
        total = _block_sum(at(values, start), size, strands)
        start += size
        while depth and not second_sizes[depth - 1]:
            depth -= 1
            total += first_sums[depth]
        if not depth:
            return total
        size = second_sizes[depth - 1]
        first_sums[depth - 1], second_sizes[depth - 1] = total, 0
