"""Exact IDR under a partial order, by following the fit as the threshold rises.

At a threshold the fit is constant on blocks. Each block has a spanning tree of covering pairs,
along which surplus indicators flow down to the nodes that lack them. The fit is optimal when it
is antitonic and no flow runs upwards: flows are the Lagrange multipliers.

Passing an outcome adds one to its node. Root its tree there, and lift the block's level:

1. A branch that hangs by an upward edge stops feeding the block when the level reaches the
   branch's own mean. It is cut off, and stays at that level.
2. A block directly below, whose level is reached, is joined.
3. The lift ends when the level reaches the block's mean.

Every level is a ratio of counts, so floats compare them exactly. At one level cuts come first,
and a join is never undone, so the steps cannot cycle.
"""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, step
from streamuq.archive.partial.covers import Order


class _Graph(NamedTuple):
    """The order's edges, with each node's counts and its fit at the present threshold."""

    lower: Ints  # by edge
    upper: Ints
    first_edge: Ints  # by node: where its edges to the nodes below it start
    cases: Ints  # by node
    ones: Ints  # by node: its cases at or below the threshold
    fit: Floats


class _Forest(NamedTuple):
    """Linked lists of tree arcs. Arc 2e runs down edge e, and arc 2e + 1 runs up it."""

    first_arc: Ints  # by node, or -1
    next_arc: Ints  # by arc, or -1


class _Block(NamedTuple):
    """The nodes of one tree of the forest, as a walk from its root finds them."""

    members: Ints  # parents before children
    visit: Ints  # by node: the last walk that reached it
    arc: Ints  # by node: from its parent
    branch_cases: Ints  # by node: totals over it and its descendants
    branch_ones: Ints


@step
def _tail(graph: _Graph, arc: int) -> int:
    node: int = graph.lower[arc >> 1] if arc & 1 else graph.upper[arc >> 1]
    return node


@step
def _link(forest: _Forest, node: int, arc: int) -> None:
    forest.next_arc[arc] = forest.first_arc[node]
    forest.first_arc[node] = arc


@step
def _unlink(forest: _Forest, node: int, arc: int) -> None:
    previous = forest.first_arc[node]
    if previous == arc:
        forest.first_arc[node] = forest.next_arc[arc]
        return
    while forest.next_arc[previous] != arc:
        previous = forest.next_arc[previous]
    forest.next_arc[previous] = forest.next_arc[arc]


@step
def _gather(graph: _Graph, forest: _Forest, block: _Block, root: int, size: int, walk: int) -> int:
    """Append the tree of `root` to the members, and return their new number."""
    block.members[size], block.visit[root] = root, walk
    index, size = size, size + 1
    while index < size:
        node = block.members[index]
        block.branch_cases[node], block.branch_ones[node] = graph.cases[node], graph.ones[node]
        arc = forest.first_arc[node]
        while arc >= 0:
            child = _tail(graph, arc ^ 1)
            if block.visit[child] != walk:
                block.members[size], block.visit[child], block.arc[child] = child, walk, arc
                size += 1
            arc = forest.next_arc[arc]
        index += 1
    return size


@step
def _next_cut(graph: _Graph, block: _Block, size: int) -> float:
    """Total the branches, and return the lowest mean of one that hangs by an upward edge."""
    level = 2.0
    for index in range(size - 1, 0, -1):
        node = block.members[index]
        parent = _tail(graph, block.arc[node])
        block.branch_cases[parent] += block.branch_cases[node]
        block.branch_ones[parent] += block.branch_ones[node]
        mean = block.branch_ones[node] / block.branch_cases[node]
        if block.arc[node] & 1 and mean < level:
            level = mean
    return level


@step
def _next_join(graph: _Graph, block: _Block, size: int, walk: int) -> float:
    level = 2.0
    for index in range(size):
        node = block.members[index]
        for edge in range(graph.first_edge[node], graph.first_edge[node + 1]):
            other = graph.lower[edge]
            fit = graph.fit[other] if block.visit[other] != walk else 2.0
            level = fit if fit < level else level
    return level


@step
def _cut(graph: _Graph, forest: _Forest, block: _Block, size: int, level: float) -> None:
    for index in range(1, size):
        node = block.members[index]
        arc = block.arc[node]
        if arc & 1 and block.branch_ones[node] / block.branch_cases[node] <= level:
            _unlink(forest, _tail(graph, arc), arc)
            _unlink(forest, node, arc ^ 1)


@step
def _join(
    graph: _Graph, forest: _Forest, block: _Block, size: int, walk: int, level: float
) -> None:
    """Link to the block all trees below it whose fit is at most `level`."""
    index = 0
    while index < size:
        node = block.members[index]
        for edge in range(graph.first_edge[node], graph.first_edge[node + 1]):
            other = graph.lower[edge]
            if block.visit[other] != walk and graph.fit[other] <= level:
                size = _gather(graph, forest, block, other, size, walk)
                _link(forest, node, 2 * edge)
                _link(forest, other, 2 * edge + 1)
        index += 1


@step
def _pass_outcome(graph: _Graph, forest: _Forest, block: _Block, root: int, walk: int) -> int:
    """Add one to a node and mend the fit. Takes and returns the number of the last walk."""
    graph.ones[root] += 1
    while True:
        walk += 1
        size = _gather(graph, forest, block, root, 0, walk)
        cut = _next_cut(graph, block, size)
        # No join comes before a cut that is already due, and looking for one is the slow part.
        join = _next_join(graph, block, size, walk) if cut > graph.fit[root] else cut
        mean = block.branch_ones[root] / block.branch_cases[root]
        level = cut if cut < join else join
        level = mean if mean < level else level
        for index in range(size):
            graph.fit[block.members[index]] = level
        if level == mean:
            return walk
        if level == cut:
            _cut(graph, forest, block, size, level)
        else:
            _join(graph, forest, block, size, walk, level)


@kernel
def _sweep(
    graph: _Graph, forest: _Forest, block: _Block, nodes: Ints, outcomes: Floats, cdfs: Floats
) -> float:
    """The summed CRPS of the fit, for cases in order of outcome. Fills the columns of `cdfs`."""
    total, column, walk = 0.0, 0, 0
    for case in range(len(outcomes) - 1):
        walk = _pass_outcome(graph, forest, block, nodes[case], walk)
        gap = outcomes[case + 1] - outcomes[case]
        if gap > 0:
            for node in range(len(graph.fit)):
                total += gap * graph.ones[node] * (1 - graph.fit[node])
            for node in range(len(cdfs)):
                cdfs[node, column] = graph.fit[node]
            column += 1
    return total


@kernel
def _sweep_between(
    graph: _Graph,
    forest: _Forest,
    block: _Block,
    nodes: Ints,
    outcomes: Floats,
    sides: tuple[Ints, Ints],
    bounds: Floats,
) -> None:
    """Fill the columns of `bounds`, which start as 1, for as long as they are below that."""
    column, walk = 0, 0
    for case in range(len(outcomes) - 1):
        walk = _pass_outcome(graph, forest, block, nodes[case], walk)
        if outcomes[case + 1] > outcomes[case]:
            least, greatest = 1.0, 0.0
            for node in sides[0]:
                least = min(least, graph.fit[node])
            for node in sides[1]:
                greatest = max(greatest, graph.fit[node])
            if least == greatest == 1:
                return
            bounds[0, column], bounds[1, column] = least, greatest
            column += 1


def _start(order: Order, outcomes: Floats) -> tuple[_Graph, _Forest, _Block, Ints, Floats]:
    """The fit below all outcomes, and the cases' nodes and outcomes in the order of passing."""
    cases = np.bincount(order.nodes)
    size = len(cases)
    first_edge = order.upper.searchsorted(np.arange(size + 1))
    graph = _Graph(order.lower, order.upper, first_edge, cases, 0 * cases, np.zeros(size))
    forest = _Forest(np.full(size, -1), np.full(2 * len(order.lower), -1))
    block = _Block(*np.zeros((5, size), np.int64))
    # Among equal outcomes lower nodes go first, since that makes for the fewest joins.
    rising = np.lexsort((order.nodes, outcomes))
    return graph, forest, block, order.nodes[rising], outcomes[rising]


def fitted_crps(order: Order, outcomes: Floats) -> float:
    return float(_sweep(*_start(order, outcomes), np.empty((0, 0)))) / len(outcomes)


def fitted_cdfs(order: Order, outcomes: Floats) -> tuple[Floats, Floats]:
    """The distinct outcomes, and each node's CDF at them."""
    points = np.unique(outcomes)
    cdfs = np.ones((order.nodes.max() + 1, len(points)))
    _sweep(*_start(order, outcomes), cdfs)
    return points, cdfs


def fits_between(order: Order, outcomes: Floats, below: Ints, above: Ints) -> Floats:
    """The least CDF of the nodes `below` and the greatest `above`, at the distinct outcomes."""
    bounds = np.ones((2, len(np.unique(outcomes))))
    _sweep_between(*_start(order, outcomes), (below, above), bounds)
    return bounds
