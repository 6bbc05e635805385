"""Least squares within bounds, by DAQP."""

from __future__ import annotations

from ctypes import c_int

import daqp
import numpy as np

RIDGE = 1e-10  # of the largest curvature; settles directions that cost nothing
ITERATIONS = 100  # for each constraint. Old releases of DAQP stop at 1,000 in all.


def least_squares(
    rows: np.ndarray,
    residual: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    limited: np.ndarray | None = None,
) -> np.ndarray | None:
    """The x (p,) that minimises |rows x + residual|, or None if it cannot be found.

    low and high (p + c,) bound x, and then `limited` (c, p) times x.
    """
    hessian, slope = rows.T @ rows, rows.T @ residual
    if not (np.isfinite(hessian).all() and np.isfinite(slope).all()):
        return None
    curvatures = np.diag(hessian)
    telling = curvatures[curvatures > RIDGE * curvatures.max()]
    size = np.median(telling) if len(telling) else 1.0
    x, _, status, _ = daqp.solve(
        hessian / size + RIDGE * np.eye(len(slope)),
        slope / size,
        np.zeros((0, len(slope))) if limited is None else limited,
        high,
        low,
        np.zeros(len(low), c_int),
        iter_limit=ITERATIONS * len(low),
    )
    return x if status >= 1 and np.isfinite(x).all() else None
