"""Reading the alerts of a kernel."""

import numpy as np


def raised(kernel, x, time=None):
    """The row, reason and value of each alert."""
    out = kernel.update_many(x, time)
    rows = np.flatnonzero(out["alert"])
    return [(row, kernel._reasons[int(out["alert"][row]) - 1], out["value"][row]) for row in rows]
