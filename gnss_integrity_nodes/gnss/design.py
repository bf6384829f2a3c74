"""The linear model of one epoch's pseudoranges."""

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints


def design_matrix(direction: Floats, clock_group: Ints) -> Floats:
    """Columns for the position, in the frame of `direction`, then for the clock of each group that is present."""
    return np.hstack([-direction, clock_group[:, None] == np.unique(clock_group)])
