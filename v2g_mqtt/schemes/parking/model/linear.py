"""A linear programme in HiGHS that is built from arrays, and grows between warm solves."""

import numpy as np
from highspy import Highs, HighsModelStatus, HighsStatus
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from v2g_mqtt.schemes.parking.model.forecast import Floats, Ints

# Rows, counted from the first of those being added; columns; coefficients. They broadcast.
Entries = tuple[ArrayLike, ArrayLike, ArrayLike]

# Serial simplex with no time limit, so that the same input gives the same plan.
_OPTIONS: dict[str, str | int] = {
    "output_flag": False,
    "solver": "simplex",
    "parallel": "off",
    "simplex_dual_edge_weight_strategy": 1,  # Devex, whose weights cost nothing after new rows.
    "simplex_scale_strategy": 0,  # The coefficients are near 1 already.
}


class SolveError(ArithmeticError):
    """No plan was found that the AC power flow accepts."""


class LinearProgramme:
    def __init__(self) -> None:
        self._highs = Highs()  # type: ignore[no-untyped-call]
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)

    def columns(self, lower: ArrayLike, upper: Floats) -> Ints:
        """New variables, in the shape of `upper`."""
        first = self._highs.getNumCol()
        bounds = _flat(lower, upper.shape), _flat(upper, upper.shape)
        _require(self._highs.addVars(upper.size, *bounds))
        return first + np.arange(upper.size).reshape(upper.shape)

    def rows(self, lower: ArrayLike, upper: Floats, *entries: Entries) -> Ints:
        first, count = self._highs.getNumRow(), len(upper)
        parts = zip(*(np.broadcast_arrays(*entry) for entry in entries), strict=True)
        rows, columns, values = (np.concatenate(part, axis=None) for part in parts)
        matrix = csr_array((values, (rows, columns)), shape=(count, self._highs.getNumCol()))
        starts, indices = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
        bounds = _flat(lower, upper.shape), _flat(upper, upper.shape)
        weights = _flat(matrix.data, matrix.data.shape)
        _require(self._highs.addRows(count, *bounds, matrix.nnz, starts, indices, weights))
        return first + np.arange(count)

    def bound(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        bounds = _flat(lower, columns.shape), _flat(upper, columns.shape)
        indices = columns.ravel().astype(np.int32)
        _require(self._highs.changeColsBounds(len(indices), indices, *bounds))

    def price(self, columns: Ints, costs: ArrayLike) -> None:
        indices = columns.ravel().astype(np.int32)
        _require(self._highs.changeColsCost(len(indices), indices, _flat(costs, columns.shape)))

    def start_afresh(self) -> None:
        """Drop the last basis. HiGHS presolves only where it has none."""
        self._highs.clearSolver()

    def minimise(self) -> Floats:
        self._highs.run()
        if (status := self._highs.getModelStatus()) != HighsModelStatus.kOptimal:
            raise SolveError(self._highs.modelStatusToString(status))
        return np.array(self._highs.getSolution().col_value)


def _flat(values: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """HiGHS takes NaN for a cost or a coefficient without a word."""
    flat = np.full(shape, values, np.float64).ravel()
    if np.isnan(flat).any():
        raise SolveError("a figure of the programme is not a number")
    return flat


def _require(status: HighsStatus) -> None:
    """HiGHS leaves out what it refuses, and would call the rest optimal."""
    if status == HighsStatus.kError:
        raise SolveError("HiGHS refused a part of the programme")
