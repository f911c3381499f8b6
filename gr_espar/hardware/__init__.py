"""Radios and switch drivers."""
