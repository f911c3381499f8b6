"""Offline tools for building antennas: near fields, diagnosis and thinning."""
