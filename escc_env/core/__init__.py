"""The compiled model: radio formulas and event rules over plain arrays. Not public."""
