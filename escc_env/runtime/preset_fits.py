"""The charged reward's fit for each preset. Making one would need compiled code at the start."""

from math import inf

from escc_env.presets import PRESETS
from escc_env.scenario import INTERFACE, Scenario

FITS: dict[str, tuple[float, ...]] = {
    "paper": (
        10.0,
        10.466154292938784,
        0.9207165766569085,
        0.10814681356021535,
        -0.8397997368912749,
        1.008204963106836,
        0.9537389347256414,
        -0.15063338728188447,
    ),
    "static": (
        inf,
        1.4505995050397322,
        0.8107801671721019,
        0.1376335275390156,
        -0.226314232748656,
        0.44895170525088113,
        0.45073992937929064,
        -0.1045512513412705,
    ),
    "scarce-relays": (
        10.0,
        14.5600966529659,
        0.4586199556228776,
        0.4536026710153859,
        -0.4731655116573495,
        1.1246245474349648,
        0.19784767317005644,
        -0.16087589855497372,
    ),
    "crowded": (
        10.0,
        25.29463930863713,
        0.6174556718927335,
        0.317664508338964,
        -0.5685653270570336,
        2.5632374664413757,
        1.5145112471339417,
        -0.3756533688898538,
    ),
    "harsh": (
        10.0,
        35.29813702130787,
        2.3363844253024704,
        -0.01697681497857433,
        -1.9027155714376407,
        1.5745878717362074,
        3.782484420923112,
        -0.16157283847416604,
    ),
    "mobile": (10.0, 3.2415105296050046, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
    "fading": (10.0, 4.737424732282359, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
    "outage": (10.0, 7.735026666959469, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
    "batteries": (10.0, 44.14073027027654, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
    "team": (inf, 5.9556840549584305, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
}
"""What `measured_fit` gives. A test compares them, and shows the new values after a change."""


def preset_fit(scenario: Scenario) -> tuple[float, ...] | None:
    """None unless the scenario plays exactly as a preset does."""
    fields = {field: value for field, value in scenario if field not in INTERFACE}
    for name, fit in FITS.items():
        if all(value == getattr(PRESETS[name], field) for field, value in fields.items()):
            return fit
    return None
