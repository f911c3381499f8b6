"""A simulated channel, antenna and receiver."""
