"""A model in a HiGHS instance that we can interrupt, warm-start and change."""

import math

import highspy
import numpy as np

from escc_env.support.aliases import Array
from escc_solvers.static.milp.formulation import Model

STATUS = highspy.HighsModelStatus
_KINDS = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)


class Loaded:
    """The model goes in as arrays. On Windows, HiGHS cannot read every temporary file's path."""

    def __init__(self, model: Model, **options: float | str | bool) -> None:
        variables, rows = model.variables, model.rows
        self.row_limits = [(row.limit if row.equal else -math.inf, row.limit) for row in rows]
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_ = len(variables), len(rows)
        lp.col_cost_ = np.array([variable.cost for variable in variables])
        lp.col_lower_, lp.col_upper_ = model.widest_bounds()
        lp.integrality_ = [_KINDS[variable.integer] for variable in variables]
        lp.row_lower_, lp.row_upper_ = np.transpose(self.row_limits)
        lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        lp.a_matrix_.start_ = np.cumsum([0, *(len(row.weights) for row in rows)]).tolist()
        lp.a_matrix_.index_ = [column for row in rows for column in row.weights]
        lp.a_matrix_.value_ = [weight for row in rows for weight in row.weights.values()]
        self.highs = highspy.Highs()
        self.highs.silent()
        if self.highs.passModel(lp) == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refused the model; its numbers span too wide a range")
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def relax(self) -> None:
        count = self.highs.getNumCol()
        columns = np.arange(count, dtype=np.int32)
        self.highs.changeColsIntegrality(count, columns, np.zeros(count, np.uint8))

    def values(self) -> Array:
        return np.array(self.highs.getSolution().col_value)

    @property
    def infeasible(self) -> bool:
        return self.highs.getModelStatus() in (STATUS.kInfeasible, STATUS.kUnboundedOrInfeasible)
