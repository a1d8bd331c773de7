"""The compiled steps for one event of one stream, as Python calls them."""

from streamuq._checks import Floats
from streamuq._jit import kernel, step
from streamuq.archive.pointers import at
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import covariates, history, members, samples, terms
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural.issuing import issue
from streamuq.methods.neural.learning import is_worth_sharing, teach_pool, teach_stream
from streamuq.methods.neural.pool_layout import Arguments, PoolArrays, pool_arrays
from streamuq.methods.neural.stream_layout import StreamArrays

# A stream's memory as Python passes it.
Arrays = tuple[Floats, Floats, Floats, Floats]


@step
def _memory_of(arrays: Arrays) -> StreamArrays:
    numbers, rows, horizons, names = arrays
    return StreamArrays(at(numbers, 0), at(rows, 0), at(horizons, 0), at(names, 0))


@kernel
def predict(
    arrays: Arrays,
    pool: Arguments,
    basis: Floats,
    given: Floats,
    row: Floats,
    is_late: bool,
    work: Floats,
) -> None:
    """Complete a basis and write its distribution into `row`, by `issuing.issue`."""
    rows = at(given, 0), len(given) // b.GIVEN
    memory = _memory_of(arrays)
    issue(memory, pool_arrays(pool), at(basis, 0), rows, at(row, 0), is_late, at(work, 0))


@kernel
def learn(arrays: Arrays, is_shared: bool, basis: Floats, given: Floats, rows: Floats) -> int:
    """Teach the stream. Returns how many `rows` the pool gets with the basis; -1 for no lesson."""
    memory = _memory_of(arrays)
    count = teach_stream(memory, at(basis, 0), (at(given, 0), len(given) // b.GIVEN), at(rows, 0))
    return count if is_worth_sharing(memory, is_shared, count) else -1


@kernel
def share(pool: Arguments, basis_and_rows: Floats) -> None:
    """Teach the pool a basis, and the rows of covariates that `learn` has left."""
    count = (len(basis_and_rows) - b.FLOATS) // covariates.PREPARED
    teach_pool(pool_arrays(pool), at(basis_and_rows, 0), at(basis_and_rows, b.FLOATS), count)


@kernel
def rebuild(arrays: Arrays) -> None:
    history.rebuild(_memory_of(arrays))


@kernel
def revise(arrays: Arrays, horizon: float, ticket: float, outcome: float) -> bool:
    return history.revise(_memory_of(arrays), horizon, ticket, outcome)


@step
def find_sample(pool: PoolArrays, stream: float, horizon: float, ticket: float) -> int:
    """Where a pair's sample begins, or -1 if the pool keeps none."""
    for row in range(min(int(pool.numbers[p.SAMPLES]), pool.capacity)):
        sample = at(pool.samples, row * p.SAMPLE_FLOATS)
        is_own = sample[p.SAMPLE_STREAM] == stream and sample[p.SAMPLE_HORIZON] == horizon
        if is_own and sample[p.SAMPLE_TICKET] == ticket:
            return row * p.SAMPLE_FLOATS
    return -1


@kernel
def sample_start(pool: Arguments, stream: float, horizon: float, ticket: float) -> int:
    return find_sample(pool_arrays(pool), stream, horizon, ticket)


@kernel
def next_sample_start(taken: int, capacity: int) -> int:
    return samples.place_of_sample(taken, capacity) * p.SAMPLE_FLOATS


@kernel
def revise_sample(sample: Floats, outcome: float) -> None:
    samples.set_outcome(at(sample, 0), outcome)


@kernel
def weigh_members(pool: Arguments, names: Floats, given: Floats, weights: Floats) -> None:
    """Write the weights, not yet summing to 1, that these members would get together."""
    count = len(given) // b.GIVEN
    members.combine(pool_arrays(pool), at(names, 0), at(given, 0), count, 0.0, at(weights, 0))


@kernel
def effect_sizes(table: Floats, code: float) -> tuple[float, float]:
    """How far a covariate has lately moved the centre, and the scale."""
    start = terms.find(at(table, 0), code)
    if start < 0:
        return 0.0, 0.0
    return table[start + terms.SHIFT_SIZE], table[start + terms.SCALE_SIZE]
