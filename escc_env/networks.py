"""Pickles hold this path."""

from escc_env.own_episodes import NetworkFunction as NetworkFunction
from escc_env.own_episodes import NetworkList as NetworkList
