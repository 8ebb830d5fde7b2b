"""How many reposts lie below each row in the one likeliest tree of its episode."""

import numpy as np
from scipy.sparse import csgraph, csr_matrix

from cem_spark.arrays import Array
from cem_spark.compiling import kernel


def below(parent: Array) -> Array:
    """Each row's descendants. `parent` has the position of each row's parent, or -1."""
    top = len(parent)
    above = np.where(parent < 0, top, parent)  # one root over all trees
    forest = csr_matrix((np.ones(top), (above, np.arange(top))), (top + 1, top + 1))
    return _descendants(csgraph.breadth_first_order(forest, top)[0], above)


@kernel
def _descendants(order: Array, above: Array) -> Array:
    counts = np.zeros(len(above) + 1, np.int64)
    for node in order[:0:-1]:
        counts[above[node]] += counts[node] + 1
    return counts[:-1]
