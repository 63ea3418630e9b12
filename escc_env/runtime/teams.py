"""The arrays of a batch's teams, and the checks of their options and their agents' actions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from escc_env.catalogue.entries import most_pairs
from escc_env.engine.actions import NONE, Layout
from escc_env.engine.rounds import Copies
from escc_env.engine.state import Batch, Placements
from escc_env.features import FeaturesInUse
from escc_env.own_episodes import NetworkFunction
from escc_env.runtime import allocating
from escc_env.scenario import Scenario, replays
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.arrays import OwnsArrays
from escc_env.support.errors import InputError, show, unknown, whole_number
from escc_env.views.observation import Outputs
from escc_env.views.optional_keys import OptionalKeys
from escc_env.views.seats import OWN_INPUTS, SEAT, Team
from escc_env.views.shortlist import DEFAULT_SIZE, Shortlists, ShortlistSize, checked_size

_ACTIONS = ("shortlist", "full")


class TeamOptions(NamedTuple):
    size: ShortlistSize | None
    """None for the actions of ESCC-v0."""
    seats: int | None
    own: bool = False
    """Whether each agent is charged its own pair's joules."""

    @classmethod
    def checked(
        cls, actions: str, size: Sequence[int] | None, seats: int | None, own: bool = False
    ) -> "TeamOptions":
        if not isinstance(actions, str) or actions not in _ACTIONS:
            raise InputError(unknown("actions", actions, _ACTIONS))
        if actions == "full" and size is not None:
            raise InputError("size: is the shortlist's, and does not go with actions='full'")
        listed = checked_size(DEFAULT_SIZE if size is None else size)
        count = None if seats is None else whole_number("seats", seats, 1)
        return cls(listed if actions == "shortlist" else None, count, own)


def _seats_for(scenario: Scenario, given: int | None) -> int:
    if given is None:
        return max(most_pairs(scenario), 1)
    if not isinstance(scenario.networks, NetworkFunction):
        needed = most_pairs(scenario) if replays(scenario) else scenario.initial_pairs
        if given < needed:
            raise InputError(f"seats: {given} are too few, as {needed} pairs come at once")
    return given


def new_copies(batch: Batch, rows: int) -> Copies:
    def placements() -> Placements:
        arrays = (getattr(batch, name) for name in Placements._fields)
        return Placements._make(np.zeros((rows, *like.shape[1:]), like.dtype) for like in arrays)

    return Copies(placements(), placements())


class Teams(OwnsArrays):
    def __init__(
        self,
        options: TeamOptions,
        scenario: Scenario,
        batch: Batch,
        layout: Layout,
        features: FeaturesInUse,
        shortlists: Shortlists,
    ) -> None:
        envs, self.seats = len(batch.episode), _seats_for(scenario, options.seats)
        self.options, self.full = options._replace(seats=self.seats), options.size is None
        keys = OptionalKeys(features, layout)
        stage = allocating.output_layout(envs * self.full, 0, layout, keys.width)
        observed = sum(math.prod(shape[1:]) for shape, _ in stage[:5]) + keys.width
        stage[-1] = (envs * self.full, observed), np.float32
        self.inputs = OWN_INPUTS + (observed if self.full else shortlists.inputs)
        self.choices = layout.count if self.full else shortlists.choices
        limits.check_memory(
            f"{envs} x {self.seats} seats", envs * self.seats * 8 * (self.inputs + self.choices)
        )
        by_seat = (envs, self.seats)
        self._team = team = Team(
            full=self.full,
            own=options.own,
            seats=np.zeros(by_seat, SEAT),
            crowded=np.zeros(envs, np.bool_),
            seen=np.zeros((*by_seat, self.inputs), np.float32),
            legal=np.zeros((*by_seat, self.choices * self.full), np.int8),
            listed=np.full((*by_seat, self.choices * (not self.full)), layout.block),
            copies=new_copies(batch, envs),
            lists=shortlists.lists,
            stage=Outputs(*[np.zeros(shape, kind) for shape, kind in stage]),
            scales=allocating.scales_for(stage, keys.bits),
        )
        team.seats["slot"] = team.seats["pair"] = team.seats["action"] = team.seats["turn"] = NONE
        if self.full:
            team.legal[:, :, layout.block] = 1

    def arrays(self, batch: Batch) -> Team:
        """For this batch, which may have grown."""
        if self._team.copies.alone.pairs.shape != batch.pairs.shape:
            self._team = self._team._replace(copies=new_copies(batch, len(batch.pairs)))
        return self._team

    def inherit(self, other: "Teams", copies: int) -> None:
        """For forks: so many of each of the other's episodes."""
        self._team.seats[:] = other._team.seats.repeat(copies, 0)  # noqa: SLF001

    def column(self, name: str) -> Array:
        """`[env, seat]`, of `SEAT`."""
        values: Array = self._team.seats[name]
        return values.astype(np.int64) if values.dtype.kind == "i" else values.copy()

    def observation(self) -> Array | dict[str, Array]:
        seen = self._team.seen.copy()
        return {"action_mask": self._team.legal.copy(), "observation": seen} if self.full else seen

    def masks(self) -> Array:
        shape = (*self._team.seats.shape, self.choices)
        return self._team.legal.astype(np.bool_) if self.full else np.ones(shape, np.bool_)

    def listed(self) -> Array:
        if self.full:
            raise InputError("shortlist: there is none with actions='full'")
        return self._team.listed.copy()

    def check_seated(self) -> None:
        if self._team.crowded.any():
            raise InputError(
                f"seats: more than {self.seats} pairs are present at once, so one has no agent; "
                "make the environment with more seats"
            )

    def checked(self, actions: object, single: bool) -> Array:
        """`[env, seat]`. Those of agents that do not choose are ignored, but must be actions."""
        shape = self._team.seats.shape
        try:
            given = np.asarray(actions)
        except (TypeError, ValueError, RuntimeError):  # ragged, or a tensor with gradients
            given = np.zeros(0)
        if given.shape != shape[single:] or given.dtype.kind not in "iu":
            raise InputError(
                f"actions: must be whole numbers of shape {shape[single:]}, with one for each "
                f"seat; got {show(actions)}"
            )
        given = given.reshape(shape)
        if given.min() < 0 or given.max() >= self.choices:
            env, seat = np.argwhere((given < 0) | (given >= self.choices))[0]
            raise InputError(
                f"{agent_name(env, seat, single)}: the action must be from 0 to "
                f"{self.choices - 1}, got {given[env, seat]}"
            )
        return given

    def first_illegal(self, actions: Array, strict: Array) -> tuple[int, int] | None:
        """The environment and seat of a choice that its own mask forbids."""
        if not self.full or not strict.any():
            return None
        legal = np.take_along_axis(self._team.legal, actions[:, :, None].astype(np.int64), 2)
        found = np.argwhere((legal[:, :, 0] == 0) & self._team.seats["chooses"] & strict[:, None])
        return (int(found[0, 0]), int(found[0, 1])) if len(found) else None


def agent_name(env: int, seat: int, single: bool = True) -> str:
    return f"pair_{seat}" if single else f"environment {env}, pair_{seat}"
