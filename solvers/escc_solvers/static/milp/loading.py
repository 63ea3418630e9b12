"""A PuLP model in a HiGHS instance that we can interrupt, warm-start and change."""

import tempfile
from pathlib import Path

import highspy
import numpy as np

from escc_env.lowlevel.inputs import Array
from escc_solvers.static.milp.formulation import Model

STATUS = highspy.HighsModelStatus


class Loaded:
    """The model goes through MPS, which PuLP 3 and 4 write alike; their solver objects differ."""

    def __init__(self, model: Model, **options: float | str | bool) -> None:
        self.highs = highspy.Highs()
        self.highs.silent()
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder, "model.mps"))
            model.problem.writeMPS(path)
            if self.highs.readModel(path) == highspy.HighsStatus.kError:
                raise RuntimeError("HiGHS refused the model; its numbers span too wide a range")
        for name, value in options.items():
            self.highs.setOptionValue(name, value)
        lp = self.highs.getLp()
        place = {name: n for n, name in enumerate(lp.col_names_)}
        self.column = np.array([place[variable.name] for variable in model.variables], np.int32)
        self.row = {int(name[1:]): n for n, name in enumerate(lp.row_names_)}
        self.row_limits = list(zip(lp.row_lower_, lp.row_upper_))

    def relax(self) -> None:
        count = len(self.column)
        self.highs.changeColsIntegrality(count, self.column, np.zeros(count, np.uint8))

    def values(self) -> Array:
        return np.array(self.highs.getSolution().col_value)[self.column]

    @property
    def infeasible(self) -> bool:
        return self.highs.getModelStatus() in (STATUS.kInfeasible, STATUS.kUnboundedOrInfeasible)
