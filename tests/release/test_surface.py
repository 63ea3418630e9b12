"""A program written against a release keeps working."""

import pytest

import pinning
from helpers import RELEASES, pinned

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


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


@each_release
def test_released_names_take_their_released_arguments(release):
    now, released = pinning.surface(inherited=True), pinned(release, "surface")
    assert released.keys() - now.keys() == set()
    faults = [
        f"{name}: {fault}"
        for name, parameters in released.items()
        if parameters is not None
        for fault in breaks(parameters, now[name])
    ]
    # Still 100 for every released scenario, as test_evaluation.py shows; a list is played once.
    changed = ("evaluate", "sweep") if release == RELEASES[0] else ()
    assert faults == [f"escc_experiments.{name}: episodes has another default" for name in changed]


@each_release
def test_released_flags_keep_their_defaults(release):
    assert pinned(release, "flags").items() - pinning.flags().items() == set()
