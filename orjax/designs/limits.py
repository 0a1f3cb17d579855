"""The effort of a design. The command line reads this without importing JAX."""

ROUNDS = 7
MAX_ROUNDS = 16
MIN_CELLS = 50
MAX_EXPERIMENTS = 200
