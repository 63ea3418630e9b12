"""What a reader of a table must know about how one policy came to play."""

from typing import Any

from escc_env import Scenario
from escc_experiments.running.cells import Cell
from escc_solvers.policies.outcome import other_rules


def terms_of(cell: Cell, stated: Scenario) -> dict[str, Any]:
    terms: dict[str, Any] = {}
    if rules := other_rules(cell.asked.scenario, stated):
        terms["rules"] = rules
    return terms
