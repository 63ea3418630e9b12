"""A program written against a release keeps working."""

import json

import numpy as np
import pytest

import escc_env
import pinning
from helpers import RELEASE


def pinned(name):
    return json.loads((RELEASE / f"{name}.json").read_text())


def breaks(old, new):
    """The released calls of a function that it would now refuse, or read differently."""
    now = {parameter["name"]: parameter for parameter in new}
    for place, parameter in enumerate(old):
        name, kind = parameter["name"], parameter["kind"]
        if kind.startswith("VAR_"):
            if kind not in {p["kind"] for p in new}:
                yield f"*{name} is gone"
        elif name not in now or now[name]["kind"] not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is gone, or is passed in another way"
        elif kind != "KEYWORD_ONLY" and new.index(now[name]) != place:
            yield f"{name} has moved"
        elif "default" in parameter and now[name].get("default") != parameter["default"]:
            yield f"{name} has another default"
    for name in now.keys() - {parameter["name"] for parameter in old}:
        if "default" not in now[name] and not now[name]["kind"].startswith("VAR_"):
            yield f"{name} is newly required"


@pytest.mark.parametrize(
    ("changed", "faults"),
    [
        (lambda a, b=1, c=2, **more: 0, 0),
        (lambda a, b=2, **more: 0, 1),
        (lambda a, c=2, b=1, **more: 0, 1),
        (lambda a, *, b=1, **more: 0, 1),
        (lambda a, b=1, *, c, **more: 0, 1),
        (lambda a, b=1: 0, 1),
    ],
)
def test_a_broken_signature_is_told_from_an_extended_one(changed, faults):
    old = pinning.parameters(lambda a, b=1, **more: 0)
    assert len([*breaks(old, pinning.parameters(changed))]) == faults


def test_released_names_take_their_released_arguments():
    now, released = pinning.surface(), pinned("surface")
    assert released.keys() - now.keys() == set()
    faults = [
        f"{name}: {fault}"
        for name, parameters in released.items()
        if parameters is not None
        for fault in breaks(parameters, now[name])
    ]
    assert faults == []


def test_released_flags_keep_their_defaults():
    assert pinned("flags").items() - pinning.flags().items() == set()


@pytest.mark.parametrize("preset", pinned("presets"))
def test_presets_keep_their_fields(preset):
    assert pinned("presets")[preset].items() <= dict(escc_env.PRESETS[preset]).items()


@pytest.mark.parametrize("preset", pinned("presets"))
def test_the_same_actions_give_the_released_observations_and_rewards(preset):
    released = np.load(RELEASE / f"{preset}.npz")
    now = pinning.trajectory(preset, released["action"])
    assert now.keys() == set(released)
    for key, values in released.items():
        # Another processor may round a logarithm differently.
        tolerance = {"atol": 1e-6} if values.dtype == np.float32 else {"rtol": 1e-10}
        np.testing.assert_allclose(now[key], values, err_msg=key, strict=True, **tolerance)


@pytest.mark.parametrize("preset", pinned("presets"))
def test_policies_spend_their_released_energies(preset):
    now = pinning.energies(preset)
    for policy, released in pinned("energies")[preset].items():
        tolerance = 2e-6 if policy in ("optimal", "bound") else 1e-10
        assert now[policy] == pytest.approx(released, rel=tolerance), policy
