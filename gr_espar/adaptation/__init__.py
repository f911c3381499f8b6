"""Closed-loop beamforming: criteria, optimisers and diversity."""
