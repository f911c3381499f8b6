"""Port models, the NEC solve, manifolds, varactors and beam steering."""
