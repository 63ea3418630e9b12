"""The network that scores every (channel, relay), for numpy arrays and torch tensors alike.

Every channel passes through the same layers, and so does every option (direct, or a relay). They
meet only in averages and in one product, so order and number do not matter. An action's cost is
its estimated added power, reweighted, plus a learned price for what it takes from later pairs.
A network that learns reviews, gains by channel or other costs also reads the optional keys.
"""

import functools
import math
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any

from escc_agents import optional_features as optional
from escc_agents import own_scale
from escc_agents.features import CHANNEL, CONTEXT, OPTION, Features
from escc_agents.level_features import LEVEL_EFFECTS, STORAGE
from escc_env.engine.actions import Layout

Weights = Mapping[str, Any]
HIDDEN, RANK = 48, 12
_FAMILIAR, _LEAST_GATE = 4.0 * HIDDEN, 0.1

LAYERS = {
    "channel_in": (CHANNEL, HIDDEN),
    "channel_context": (CONTEXT, HIDDEN),
    "option_in": (OPTION, HIDDEN),
    "option_context": (CONTEXT, HIDDEN),
    "summary_channels": (HIDDEN, HIDDEN),
    "summary_options": (HIDDEN, HIDDEN),
    "summary_context": (CONTEXT, HIDDEN),
    "channel_hidden": (HIDDEN, HIDDEN),
    "channel_summary": (HIDDEN, HIDDEN),
    "option_hidden": (HIDDEN, HIDDEN),
    "option_summary": (HIDDEN, HIDDEN),
    "channel_terms": (HIDDEN, RANK),
    "option_terms": (HIDDEN, RANK),
    "channel_gate": (HIDDEN, 1),
    "option_gate": (HIDDEN, 1),
    "option_price": (HIDDEN, 1),
    "blocking_gate": (HIDDEN, 1),
}
BIASED = (
    "channel_context",
    "option_context",
    "summary_context",
    "channel_summary",
    "option_summary",
)
_GATES = dict.fromkeys(("channel_effects", "option_effects"), (HIDDEN, optional.EFFECTS))
SILENT_AT_FIRST = (
    "channel_terms",
    "channel_gate",
    "option_gate",
    "option_price",
    "blocking_gate",
    *_GATES,
    "level_gates",
    "drain_gate",
    "price_gate",
)
"""Layers that start at zero, so that an untrained network takes the least estimated power."""
SHAPES = LAYERS | {f"{name}_bias": LAYERS[name][1:] for name in BIASED}
ADDED_SHAPES: dict[str, dict[str, tuple[int, ...]]] = {
    "transmit": {"level_gates": (HIDDEN, LEVEL_EFFECTS)},
    "storage": {"storage_in": (STORAGE, HIDDEN), "drain_gate": (HIDDEN, 1)},
}
"""The layers of a network that learns where the observation has these keys."""


def shapes_of(with_optional: bool, keys: Container[str], own: bool) -> dict[str, tuple[int, ...]]:
    """One that finds its `own` unit of power has every layer, so that it can play any task."""
    shapes: dict[str, tuple[int, ...]] = dict(SHAPES)
    if with_optional or own:
        context = CONTEXT + optional.CONTEXT + own * own_scale.CONTEXT
        shapes |= _GATES | {name: (context, HIDDEN) for name in LAYERS if name.endswith("_context")}
        shapes["channel_in"] = CHANNEL + optional.CHANNEL, HIDDEN
        shapes["option_in"] = OPTION + optional.OPTION + own * own_scale.OPTION, HIDDEN
    for key, added in ADDED_SHAPES.items():
        shapes |= added if own or key in keys else {}
    return shapes | ({"price_gate": (HIDDEN, 2)} if own else {})


def added_keys(weights: Weights) -> list[str]:
    return [key for key, group in ADDED_SHAPES.items() if group.keys() & weights.keys()]


def finds_own_unit(weights: Weights) -> bool:
    return "price_gate" in weights


def reads_optional_keys(weights: Weights) -> bool:
    return "option_effects" in weights


def _layer(weights: Weights, name: str, rows: Any) -> Any:
    product = rows @ weights[name]
    return product + weights[f"{name}_bias"] if name in BIASED else product


def _fading_if_strange(rows: Any) -> Any:
    """Inputs unlike any that were learned make hidden values large. Those shrink toward 0 instead.

    So every correction is bounded, and fades to the greedy rule's the stranger the network is.
    """
    return rows / (1 + (rows[..., None, :] @ rows[..., None])[..., 0] / _FAMILIAR)


def _factor(gate: Any, most: float) -> Any:
    """1 for a gate of 0, and always within `most` times of that."""
    reach = math.log(most)
    return math.e ** (gate / (1 + abs(gate) / reach))


def hidden_rows(weights: Weights, x: Features, relu: Callable[[Any], Any]) -> Sequence[Any]:
    """Those of the channels `[B, L, H]`, of the options `[B, O, H]`, and a summary `[B, 1, H]`."""
    layer = functools.partial(_layer, weights)
    channels = relu(layer("channel_in", x.channels) + layer("channel_context", x.context))
    options = layer("option_in", x.options) + layer("option_context", x.context)
    options = relu(options + layer("storage_in", x.storage) if x.storage.shape[1] else options)
    summary = relu(
        layer("summary_channels", x.channel_weights @ channels)
        + layer("summary_options", x.option_weights @ options)
        + layer("summary_context", x.context)
    )
    channels = relu(layer("channel_hidden", channels) + layer("channel_summary", summary))
    options = relu(layer("option_hidden", options) + layer("option_summary", summary))
    hidden = channels, options, summary
    return [*map(_fading_if_strange, hidden)] if finds_own_unit(weights) else hidden


def costs_from(
    weights: Weights, x: Features, hidden: Sequence[Any], concatenate: Callable[..., Any]
) -> Any:
    layer, (channels, options, summary) = functools.partial(_layer, weights), hidden
    gate = layer("channel_gate", channels) + (1 + layer("option_gate", options)).swapaxes(1, 2)
    price = layer("channel_terms", channels) @ layer("option_terms", options).swapaxes(1, 2)
    rent = layer("option_price", options).swapaxes(1, 2)
    blocking = layer("blocking_gate", summary)[:, 0]
    if finds_own_unit(weights):
        scales = _factor(2 * layer("price_gate", summary), 1000)
        price, rent = scales[:, :, :1] * price, scales[:, :, 1:] * rent
        gate = gate.clip(min=_LEAST_GATE)  # sharing never looks like a gain
        blocking = blocking / (1 + x.blocking / 5)  # no gate on a ruinous price
    serving = x.alone + gate * x.sharing + price + rent
    if reads_optional_keys(weights):
        by_channel = layer("channel_effects", channels).swapaxes(1, 2)[:, :, :, None]
        by_option = layer("option_effects", options).swapaxes(1, 2)[:, :, None, :]
        serving = serving + ((by_channel + by_option) * x.effects).sum(1)
    blocking = x.blocking * (1 + blocking)
    if x.storage.shape[1]:
        serving = serving + layer("drain_gate", options).swapaxes(1, 2) * x.drain
    layout = Layout(*serving.shape[1:])
    if x.levels.shape[1]:
        gates = layer("level_gates", summary)[:, 0, :, None, None, None]
        serving = serving[:, None] + x.levels[:, 0] + (gates * x.levels[:, 1:]).sum(1)
        layout = layout._replace(levels=serving.shape[1])
    return layout.joined(serving, blocking, concatenate)


def action_costs(
    weights: Weights, x: Features, relu: Callable[[Any], Any], concatenate: Callable[..., Any]
) -> tuple[Any, Any]:
    """The cost of each action `[B, action]`, and the summary."""
    hidden = hidden_rows(weights, x, relu)
    return costs_from(weights, x, hidden, concatenate), hidden[-1]
