"""`adaptation.expected_misses` in symbols. Samples are columns here."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from dknd_ros.model.adaptation import RIDGE, SHARED, SHOCK, STRANGE, TINY, WORTH


def expected_misses(
    records: Sequence[Any], counted: Sequence[Any], moments: np.ndarray
) -> list[Any]:
    """Weights (f, E n) for each stretch, from its record (E (f + n), T) and its marks (1, T)."""
    (members, f, _), (height, steps) = moments.shape, records[0].shape
    record, marks = ca.MX.sym("record", height, steps), ca.MX.sym("marks", 1, steps)
    rows = ca.fmax(ca.fmin(record, 1e6), -1e6) * ca.repmat(marks, height)
    each = ca.horzcat(ca.sum2(rows**2), ca.sum2(ca.log(1 + rows**2 / TINY)))
    squares = ca.Function("squares", [record, marks], [each])
    count = ca.fmax(ca.sum2(ca.horzcat(*counted)), 1)
    powers = reduce(ca.plus, map(squares, records, counted)) / count  # beside their mean logarithms

    power, total = ca.MX.sym("power", height, 2), ca.MX.sym("sums", f, height)
    priors, products, weights = [], [], []
    for moment, own, usual, sums in zip(
        moments,
        ca.vertsplit_n(rows, members),
        ca.vertsplit_n(power, members),
        ca.horzsplit_n(total, members),
    ):
        n = own.size1() - f
        sizes = (ca.exp(-usual[f:, 1]) / TINY).T @ own[f:, :] ** 2 / n
        products.append(own[:f, :] / ca.repmat(1 + sizes / SHOCK, f) @ own.T)
        priors += [WORTH * moment + ca.diag(STRANGE * usual[:f, 0] + RIDGE), ca.DM.zeros(f, n)]
        weights.append(ca.solve(sums[:, :f], sums[:, f:], "ldl"))
    add = ca.Function("add", [total, record, marks, power], [total + ca.horzcat(*products)])
    solve = ca.Function("adapt", [total], [ca.horzcat(*weights)])

    so_far = ca.Function("prior", [power], [ca.horzcat(*priors)])(powers)
    found = [ca.MX.zeros(solve.size_out(0))]  # from no samples
    for k in reversed(range(len(records))):
        so_far = add(so_far, records[k], counted[k], powers)
        found.append(found[-1] if k % SHARED else solve(so_far))
    return found[:0:-1]
