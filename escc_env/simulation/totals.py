"""Pickles hold this path."""

from escc_env.totals import Totals as Totals
