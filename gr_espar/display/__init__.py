"""The live page, plots, and outputs that other programs read."""
