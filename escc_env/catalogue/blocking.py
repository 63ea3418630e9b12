"""Whether a pair can be blocked or in outage, which must then have a price."""

import math
from typing import Any

import numpy as np

from escc_env.compiling.decorators import inline
from escc_env.network import Network
from escc_env.physics.radio import LN2, MAX_NATS
from escc_env.scenario import Scenario
from escc_env.support.aliases import Table
from escc_env.support.errors import NetworkFunctionError

NEGLIGIBLE = 1e-18
"""What has a lower chance than this is taken never to happen."""


@inline
def may_fill(channels: int, pairs: int, rate_mbps: float, bandwidth_mhz: float) -> bool:
    """Whether, with no cap, so many pairs could bring all these channels near the highest SNR."""
    if channels <= 0:
        return True
    on_the_emptiest = (pairs - 1) // channels + 1
    return on_the_emptiest * 2 * rate_mbps * LN2 > 0.5 * MAX_NATS * bandwidth_mhz


def sure_channels_of_drawn(scenario: Scenario) -> int:
    """On how many channels each pair is sure to be allowed, and to have a direct link."""
    if scenario.open_probability < 1:
        return 0
    if scenario.site is None or (gains := scenario.site.gains) is None:
        return scenario.channels
    counts = np.count_nonzero(gains, 2) if gains.ndim == 3 else (gains > 0) * scenario.channels
    np.fill_diagonal(counts, 0)
    return int(counts[counts > 0].min()) if counts.any() else 0  # drawn ends are linked


def sure_channels_of(network: Network) -> int:
    """The same for a network, through all of its changes."""
    channels, changes = network.n_channels, network.link_changes
    counts = [len(change.channels) for change in network.changes if change.pair is not None]
    allowed = min([network.pair_channels.sum(1).min(initial=channels), *counts])
    if (direct := network.direct_gain) is None:
        return int(allowed)
    if changes is not None and changes.gains is not None:
        direct = np.concatenate([direct, changes.gains.values[:, 0]])
    missing = (direct == 0).sum(1) if network.by_channel else (direct == 0) * channels
    return int(allowed - missing.max(initial=0))


def may_fail(rules: Table) -> Any:
    """Whether a served pair can be in outage, for a row of rules or for each of several."""
    short = (rules["max_power_w"] < math.inf) | (rules["level_values"][..., 0] < 1)
    return rules["has_levels"] & (rules["levels_are_watts"] | rules["late"] | short)


def require_price(rules: Table) -> None:
    """No default can be right: a price must suit the powers at hand, which span many decades."""
    if not len(rules := rules[rules["blocking_power_w"] == math.inf]):
        return
    causes = {
        "be in outage": may_fail(rules),
        "be blocked, by admission_control": rules["admission_control"],
        "be blocked, as max_power_w may leave it no channel": rules["cap_w"] < math.inf,
        "be blocked, by closed channels, a missing link or the load": rules["may_strand"],
    }
    for cause, found in causes.items():
        if found.any():
            raise NetworkFunctionError(
                f"blocking_power_w: is required, as a pair can {cause}; set it to the watts that "
                "such a pair should count for, as in blocking_power_w=20 or "
                "--set blocking_power_w=20. The presets take four times their cap"
            )
