"""Each scenario field is declared once, and one that can change nothing says so."""

import itertools
from typing import Literal, get_args, get_origin

import numpy as np
import pytest

import escc_experiments
import escc_solvers
from escc_env import (
    PRESETS,
    ESCCEnv,
    InputError,
    Scenario,
    Site,
    generate,
    load_scenario,
    save_network,
)
from escc_env.features import FEATURES
from escc_env.fields.declaration import Role
from escc_env.scenario import DECLARED
from helpers import ROOT, play
from warned import warnings_of, with_idle_fields

SMALL = {"initial_pairs": 4, "relays": 2, "channels": 2}
PLACED = generate("paper", 1, **SMALL)
LISTED = PLACED.with_gains(PLACED.link_gains())
MEASURED = Site(gains=np.full((12, 12), 1e-11))


def row_of(name):
    declared, field = DECLARED[name], Scenario.model_fields[name]
    values = ""
    if get_origin(field.annotation) is Literal:
        values = ", ".join(f'`"{word}"`' for word in get_args(field.annotation))
    elif declared.within:
        values = "{:g} to {:g} {}".format(*declared.within, declared.unit).strip()
    plain = isinstance(field.default, float) or type(field.default) is int
    default = f"{field.default:g}" if plain else f"`{field.default!r}`".replace("'", '"')
    needs = "; ".join(need.what.partition(", as ")[0] for need in declared.needs)
    meaning = f"{declared.meaning}. *Needs* {needs}" if needs else declared.meaning
    return f"| `{name}` | {default} | {values} | {meaning} |"


def table_of(role):
    rows = [row_of(name) for name in DECLARED if DECLARED[name].role is role]
    return "\n".join(["| Field | Default | Values | Meaning |", "|" + " --- |" * 4, *rows])


@pytest.mark.parametrize("role", Role, ids=lambda role: role.name)
def test_the_docs_tables_are_the_declarations(role):
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert f"\n{table_of(role)}\n\n" in text, f"docs/reference.md needs:\n{table_of(role)}"


def energies(scenario):
    env = ESCCEnv(scenario)
    return [play(env, escc_solvers.make_policy("grc", env), seed) for seed in range(4)]


IDLE = [
    (
        "paper",
        {},
        {"availability_change_rate": 5},
        {"open_probability": 0.5, "blocking_power_w": 9},
    ),
    ("paper", {}, {"shadowing_time_s": 1}, {"shadowing_db": 4}),
    ("paper", {}, {"link_interval_s": 0.1}, {"speed_m_s": 9}),
    ("paper", {}, {"blocking_power_w": 3}, {"max_power_w": 0.1}),
    ("paper", {}, {"review_interval_s": 20}, {"horizon_s": 90, "arrival_rate": 2}),
    ("paper", {"relays": 0}, {"relay_speed_m_s": 5}, {"relays": 2}),
    ("paper", {"site": MEASURED}, {"area_m": 50}, {"site": None}),
    ("paper", {"site": MEASURED}, {"path_loss_exponent": 3}, {"site": None}),
    ("static", {}, {"speed_m_s": 30}, {"horizon_s": 5}),
    ("static", {}, {"handover": False}, {"mean_stay_s": 0.5, "initial_pairs": 30}),
    (
        "static",
        {"rician_k": 0, "max_power_w": 5, "blocking_power_w": 9},
        {"fading_time_s": 1},
        {"horizon_s": 5},
    ),
    (PLACED, {}, {"blocking_power_w": 3}, {"max_power_w": 1e-3}),
    (PLACED, {}, {"review_interval_s": 20}, {"network": PLACED.replace(horizon_s=21)}),
    (LISTED, {}, {"path_loss_exponent": 3}, {"network": PLACED}),
    ([LISTED] * 2, {}, {"path_loss_exponent": 3}, {"networks": [LISTED, PLACED]}),
    (lambda rng: LISTED, {}, {"path_loss_exponent": 3}, {"networks": [PLACED]}),
]


@pytest.mark.parametrize(("scenario", "base", "field", "remedy"), IDLE)
def test_a_field_warns_where_it_changes_nothing_and_only_there(scenario, base, field, remedy):
    idle = load_scenario(scenario, **base)
    with warnings_of(__file__) as said:
        asked = load_scenario(scenario, **base | field)
    assert [text.partition(":")[0] for text in said] == [*field]
    assert energies(asked) == energies(idle)
    with warnings_of(__file__) as said:
        mended = load_scenario(scenario, **base | field | remedy)
    assert said == []
    other = {"blocking_power_w": 100} if "blocking_power_w" in field else {}
    if "review_interval_s" not in field:  # a review need not move anyone
        assert energies(mended) != pytest.approx(
            energies(idle.replace(**remedy, **other)), rel=1e-9
        )


def test_every_way_to_set_a_field_warns_at_the_users_line(tmp_path):
    (tmp_path / "mine.toml").write_text("shadowing_time_s = 2")
    ways = [
        lambda: Scenario(shadowing_time_s=2),
        lambda: PRESETS["paper"].replace(shadowing_time_s=2),
        lambda: generate(shadowing_time_s=2),
        lambda: ESCCEnv(tmp_path / "mine.toml"),
        lambda: escc_experiments.sweep({"relays": [1, 2]}, ["grc"], episodes=1, shadowing_time_s=2),
        lambda: Scenario(area_m=50).replace(site=MEASURED),
        lambda: generate(observation="flat"),
    ]
    for way in ways:
        with warnings_of(__file__) as said:
            way()
        assert len(said) == 1


def test_presets_sweeps_and_fields_that_are_turned_off_stay_quiet(tmp_path):
    (tmp_path / "mine.toml").write_text("shadowing_time_s = 2")
    with warnings_of(__file__) as said:
        for preset in PRESETS.values():
            Scenario(**{field: getattr(preset, field) for field in preset.model_fields_set})
        load_scenario(tmp_path / "mine.toml", shadowing_db=3)
        load_scenario("harsh", open_probability=1, max_power_w=None)
        load_scenario("mobile", shadowing_db=0, relays=0, horizon_s=1)
        generate("static", review_interval_s=2, handover=False)
        escc_experiments.sweep(
            {"open_probability": [1, 0.5]},
            ["online", "tuned"],
            episodes=1,
            availability_change_rate=1,
            blocking_power_w=9,
            **SMALL,
        )
    assert said == []


def test_a_sweep_of_a_field_that_changes_nothing_is_refused():
    with pytest.raises(InputError, match="shadowing_time_s: changes nothing, as it needs"):
        escc_experiments.sweep({"shadowing_time_s": [1, 2]}, ["grc"], episodes=1)


def test_fading_that_would_stand_still_while_nodes_move_is_refused_until_its_time_is_chosen():
    fields = {"speed_m_s": 30, "rician_k": 0, "max_power_w": 5, "blocking_power_w": 9}
    with pytest.raises(InputError, match="needs fading_time_s"):
        ESCCEnv(**fields)
    with pytest.raises(InputError, match="needs shadowing_time_s"):
        ESCCEnv("harsh", relay_speed_m_s=3)
    held, faded = (energies(Scenario(**fields, fading_time_s=t)) for t in (np.inf, 2))
    assert held != faded


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("given", [{}, {"time_sharing": "paper", "handover": False}])
def test_a_generated_network_holds_its_rules(preset, given, tmp_path):
    scenario = PRESETS[preset].replace(**SMALL)
    if scenario.interference:  # nobody takes turns
        given = {name: given[name] for name in given if name != "time_sharing"}
    with with_idle_fields():
        scenario = scenario.replace(**given)
    save_network(network := generate(scenario, 0), tmp_path / "a.json")
    for source in (network, [network] * 2, lambda rng: network, tmp_path / "a.json"):
        assert energies(source)[0] == pytest.approx(energies(scenario)[0], rel=1e-9)


def longest_standstill_s(network):
    """By looking at each pair's links in every second of its stay."""
    longest = 0
    for pair in range(network.n_pairs):
        stay = np.arange(network.arrival_s[pair], min(network.departure_s[pair], network.horizon_s))
        here = [(network.arrival_s <= t) & (t < network.departure_s) for t in stay]
        links = [network.at(t).link_gains()[h[:pair].sum()].tobytes() for t, h in zip(stay, here)]
        longest = max([longest, *(len([*run]) for _, run in itertools.groupby(links))])
    return longest


@pytest.mark.parametrize("preset", ["fading", "mobile"])
def test_new_times_that_outlast_the_links_changes_are_refused(preset):
    staying = generate(preset, 0, **SMALL, arrival_rate=0, mean_stay_s=None, horizon_s=8)
    leaving = generate(preset, 0, **SMALL, arrival_rate=0, mean_stay_s=2, horizon_s=8)
    for network in (staying.with_traffic([0, 1.5, 3], [6, 8, 20]), staying.replace(horizon_s=5)):
        assert longest_standstill_s(network) <= 2
    for change in [
        lambda: staying.with_traffic([0, 1.5, 3], [6, 8, 20], horizon_s=14),
        lambda: staying.replace(horizon_s=14),
        lambda: generate(staying, horizon_s=14),
        lambda: energies(load_scenario([staying] * 3, horizon_s=14)),
        lambda: leaving.with_traffic([0, 1, 1, 3], [8, 8, 8, 8]),
        lambda: leaving.replace(departure_s=np.full(4, 8)),
    ]:
        with pytest.raises(InputError, match="links would stop changing"):
            change()
    meant = staying.replace(horizon_s=14, link_changes=staying.link_changes)
    assert longest_standstill_s(meant) > 5


def test_link_times_that_end_early_warn():
    walk = np.arange(4)[:, None, None] + PLACED.source_m
    with warnings_of(__file__) as said:
        PLACED.replace(horizon_s=9).with_link_changes(np.arange(4), source_m=walk)
    assert ["its links stop changing" in text for text in said] == [True]


def test_a_warning_of_a_function_comes_once():
    def mine(rng):
        return generate("paper", rng, **SMALL, link_interval_s=2)

    with warnings_of(__file__) as said:
        escc_experiments.evaluate(["grc", "online"], mine, 5, progress=False)
    assert len(said) == 1


@pytest.mark.parametrize(
    "fields",
    [
        {"max_power_w": 5},
        {"admission_control": True},
        {"open_probability": 0.5},
        {"power_levels_w": [1]},
        {"margins_db": [-1, 0]},
        {"speed_m_s": 9, "csi_delay_s": 1},
    ],
    ids=str,
)
def test_a_pair_that_can_go_unserved_needs_a_price(fields):
    for scenario in (Scenario(**fields, channels=2), generate(**fields, channels=2)):
        with pytest.raises(InputError, match="blocking_power_w: is required"):
            ESCCEnv(scenario)
        assert min(energies(load_scenario(scenario, blocking_power_w=3))) > 0


@pytest.mark.parametrize("fields", [{}, {"margins_db": [0, 3]}, {"relay_battery_j": 1}], ids=str)
def test_without_a_price_no_pair_goes_unserved(fields):
    env = ESCCEnv(**fields)
    for seed in range(20):
        play(env, escc_solvers.make_policy("random", env), seed)
        assert env.totals.blocked_time_s == (env.totals.outage_s or 0) == 0


def test_scenarios_are_equal_only_if_they_treat_a_networks_rules_and_physics_alike():
    network = generate("static", 0, handover=False, horizon_s=7)
    settings = [
        {},
        {"relays": 10},
        {"site": None},
        {"handover": True},
        {"horizon_s": Scenario().horizon_s},
    ]
    scenarios = [Scenario(**fields) for fields in settings]
    replays = [scenario.replace(network=network) for scenario in scenarios]
    played = [(replay.handover, replay.network.horizon_s) for replay in replays]
    assert played == [(False, 7)] * 3 + [(True, 7), (False, Scenario().horizon_s)]
    assert [scenario == scenarios[0] for scenario in scenarios] == [True] * 3 + [False] * 2
    assert len({*scenarios}) == 3


def test_the_features_keys_sort_as_a_flat_observation_has_them():
    keys = ["request", *(key for feature in FEATURES for key in feature.key_names)]
    assert keys == sorted(keys)
