"""The engine beside the plain environment of `tests/reference.py`, one step at a time."""

import dataclasses
from collections import Counter

import numpy as np
import pytest

import escc_env
from escc_env import AvailabilityChange, ESCCEnv, Network
from escc_env.fields.rules import RULE_FIELDS
from reference import Reference, Rules
from warned import with_idle_fields

EPISODES, HORIZON_S = 80, 3.0
SUMS = (
    "transmit_energy_j circuit_energy_j blocking_energy_j switch_energy_j radiated_energy_j"
    " pair_time_s blocked_time_s decisions invalid_actions moved_pairs"
    " shortfall_energy_j delivered_mbit"
).split()
CLOSE = {"rel": 2e-6, "abs": 1e-9}
"""The reference's search finds a share to about a part in ten million."""


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def random_rules(rng, levels):
    rules = {
        "objective": pick(rng, "power", "radiated"),
        "circuit_power_w": pick(rng, 0.0, 0.05),
        "review_interval_s": pick(rng, None, None, 0.6, 1.0),
        "switch_energy_j": pick(rng, 0.0, 0.3),
        "blocking_power_w": pick(rng, 2.0, 20.0),
        "admission_control": pick(rng, False, False, True),
        "handover": pick(rng, True, True, True, False),
        "time_sharing": pick(rng, "optimal", "optimal", "paper"),
    }
    if rng.random() < 0.4:
        rules |= {"relay_battery_j": pick(rng, 0.02, 0.2), "harvest_w": pick(rng, 0.0, 0.01, 0.03)}
    if levels:
        rules |= pick(
            rng,
            {"margins_db": (-2.0, 0.0, 4.0)},
            {"margins_db": (0.0, 6.0), "csi_delay_s": pick(rng, 0.3, 0.45)},
            {"power_levels_w": (0.0, 0.1, 0.5)},
            {"power_levels_w": (0.2, 0.5), "csi_delay_s": 0.6},
            {"csi_delay_s": 0.3},
        )
        if "power_levels_w" in rules:
            rules["relaying"] = pick(rng, "decode", "selection", "amplify")
        if rng.random() < 0.5:
            rules |= {"shortfall_j_per_mbit": 0.7, "blocking_power_w": pick(rng, None, 2.0)}
    return rules


def reusing(rules, rng):
    """The rules, with interference and what that needs."""
    rules = rules | {"interference": True, "time_sharing": "optimal"}
    if rules.pop("margins_db", None) or "csi_delay_s" in rules:
        rules.setdefault("power_levels_w", pick(rng, (0.0, 0.1, 0.5), (0.02, 0.5)))
    return rules


def with_cross_gains(network, rng):
    """With a cap, and with listed cross gains where its other gains are listed."""
    network = network.replace(
        max_power_w=network.max_power_w or 5.0, rate_mbps=network.rate_mbps / 2
    )
    if network.direct_gain is None:
        return network
    first = network.replace(link_changes=None).with_places().cross_gains()
    first = first[..., None].repeat(network.n_channels, -1) if network.by_channel else first
    gains = first * rng.exponential(size=(8, *first.shape)) * (rng.random((8, *first.shape)) < 0.9)
    return network.replace(cross_gain=first).with_link_changes(np.arange(8) * 0.4, cross_gain=gains)


def listed_network(rng):
    """Its events often fall on one instant, which each kind reaches by its own rounding."""
    pairs, relays, channels = rng.integers(9), rng.integers(4), pick(rng, 1, 2, 2, 3)
    arrival_s = rng.integers(20, size=pairs) * rng.integers(2, size=pairs) / 10
    changes = [
        AvailabilityChange(
            rng.integers(15) / 5,
            tuple(np.flatnonzero(rng.random(channels) < 0.6)),
            **{kind: rng.integers(count)},
        )
        for kind, count in (("pair", pairs), ("relay", relays))
        for _ in range(pick(rng, 0, count))
    ]
    network = Network(
        source_m=rng.uniform(0, 300, (pairs, 2)),
        destination_m=rng.uniform(300, 800, (pairs, 2)),
        relay_m=rng.uniform(100, 600, (relays, 2)),
        rate_mbps=rng.uniform(1, 5, pairs),
        bandwidth_mhz=rng.uniform(10, 30, channels),
        pair_channels=rng.random((pairs, channels)) < pick(rng, 1, 0.8),
        relay_channels=rng.random((relays, channels)) < pick(rng, 1, 0.8),
        arrival_s=arrival_s,
        departure_s=np.round(arrival_s + rng.integers(1, 16, size=pairs) * 0.2, 9),
        horizon_s=HORIZON_S,
        changes=changes,
        noise_w=pick(rng, 1e-10, 1e-11),
        noise_dbm_per_hz=pick(rng, None, None, -145),
        path_loss_exponent=pick(rng, 4, 3.7),
        max_power_w=pick(rng, None, 0.5, 2.0),
    )
    times_s = np.arange(10) * 3 / 10
    kind = pick(rng, "still", "walking", "fading", "fading by channel")
    if kind == "still" or not pairs:
        return network
    if kind == "walking":
        walks = {
            name: start + rng.normal(0, 40, (10, *start.shape)).cumsum(0)
            for name in ("source_m", "destination_m", "relay_m")
            if len(start := getattr(network, name)[:, :2])
        }
        return network.with_link_changes(times_s, **walks)
    gains = network.link_gains()
    if kind == "fading by channel":
        gains = gains[..., None].repeat(channels, -1)
    shape = (10, *gains.shape)
    gains = (
        gains * rng.exponential(size=shape) * (rng.random(shape) < 0.95)
    )  # some links go missing
    return network.with_gains(gains[0]).with_link_changes(times_s, gains=gains)


def drawing_fields(rng):
    fields = {
        "initial_pairs": rng.integers(6),
        "relays": rng.integers(4),
        "channels": rng.integers(1, 4),
        "arrival_rate": pick(rng, 0.5, 1.5),
        "mean_stay_s": pick(rng, None, 2.0),
        "area_m": 700,
        "horizon_s": HORIZON_S,
        "max_power_w": pick(rng, 0.5, 3.0),
        "noise_dbm_per_hz": pick(rng, None, None, -145),
        "open_probability": pick(rng, 1, 0.8),
        "availability_change_rate": pick(rng, 0, 2),
    }
    return fields | pick(
        rng,
        {"shadowing_db": 6, "max_power_w": None},
        {"speed_m_s": 60, "relay_speed_m_s": 30, "link_interval_s": 0.3},
        {"shadowing_db": 6, "shadowing_time_s": 2, "link_interval_s": 0.5},
        {"rician_k": 1, "fading_time_s": 1, "link_interval_s": 0.3},
    )


@with_idle_fields()
def random_episode(seed, drawn, levels, interference=False):
    """An environment that has been reset, and the same episode in the reference."""
    rng = np.random.default_rng([seed, drawn, levels])
    rules = random_rules(rng, levels)
    rules = reusing(rules, rng) if interference else rules
    if drawn:
        fields = drawing_fields(rng)
        if interference:
            fields |= {"max_power_w": fields["max_power_w"] or 2.0, "link_m": pick(rng, None, 300)}
            fields["initial_pairs"] += 2
        env = ESCCEnv(escc_env.Scenario(**fields, **rules))
        env.reset(seed=seed)
        network = pick(rng, env.episode(), escc_env.generate(env.scenario, seed))
    else:
        network = listed_network(rng)
        network = (with_cross_gains(network, rng) if interference else network).replace(rules=rules)
        env = ESCCEnv(network)
        env.reset(seed=seed)
    return env, Reference(network, **rules), rng


def play_both(env, reference, rng):
    """Mostly cheap actions, some random legal ones, and a few of any kind."""
    terminated = False
    while not terminated:
        mask, added_w = reference.mask(), reference.added_power_w()
        assert env.action_masks().tolist() == mask
        # With margins, an error in a share changes the cost in the first order.
        close = CLOSE | ({"abs": 2e-6} if reference.rules.levels else {})
        assert env.added_power_w() == pytest.approx(added_w, **close)
        cheapest, legal = np.argmin(added_w), rng.choice(np.flatnonzero(mask))
        action = pick(rng, cheapest, cheapest, legal, legal, rng.integers(len(mask)))

        _, reward, terminated, _, _ = env.step(action)
        assert reward == pytest.approx(reference.step(action), rel=2e-6, abs=1e-5)
        assert terminated == reference.done
        assert env.time_s == pytest.approx(reference.time_s, **CLOSE)
        assert_same_totals(env.totals, reference)
    order = np.argsort(reference.network.arrival_s, kind="stable")
    for name, values in env.pair_totals().items():
        assert values == pytest.approx([reference.own[i][name] for i in order], rel=2e-6, abs=1e-5)


def assert_same_totals(totals, reference):
    expected = {name: reference.totals[name] for name in SUMS} | {"energy_j": reference.energy_j}
    if reference.rules.levels:
        expected["outage_s"] = reference.totals["outage_s"]
    if reference.rules.relay_battery_j:
        expected["lifetime_s"] = reference.lifetime_s
    assert {name: getattr(totals, name) for name in expected} == pytest.approx(expected, **CLOSE)


EVENTS = {
    *("departure", "handover", "blocked", "refused", "closed", "no longer fits"),
    *("review", "move", "illegal action", "illegal review", "sleep", "relay empty", "wake"),
}


OUTAGES = {"known outage", "unforeseen outage", "no time"}


@pytest.mark.parametrize("levels", [False, True], ids=["plain", "levels"])
@pytest.mark.parametrize("drawn", [False, True], ids=["listed", "drawn"])
@pytest.mark.parametrize("interference", [False, True], ids=["in turn", "at once"])
def test_the_engine_plays_as_the_manual_says(drawn, levels, interference):
    events = Counter()
    for seed in range(EPISODES):
        env, reference, rng = random_episode(seed, drawn, levels, interference)
        play_both(env, reference, rng)
        events += reference.events
    # With levels the cap displaces nobody. Only a link that goes missing does.
    unseen = {"no longer fits"} if levels and drawn else set()
    unseen |= {"no time"} if interference else set()
    assert events.keys() == (EVENTS | OUTAGES if levels else EVENTS) - unseen


def test_the_reference_knows_every_rule():
    assert {field.name for field in dataclasses.fields(Rules)} == set(RULE_FIELDS)
