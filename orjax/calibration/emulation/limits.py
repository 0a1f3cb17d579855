"""How much an inference may simulate. The command line reads this without importing JAX."""

# With the default cells this is 20,000 cells a condition, which keeps two keys within the time of 100,000 plain ones.
ROUNDS = 4
MAX_ROUNDS = 16
MIN_CELLS = 50
# In each condition. Their points and outcomes are held in memory.
MAX_TRAINING_CELLS = 10_000_000
# In one histogram. Single precision gives a class's chance to about 1e-7, and with more cells that error would count.
MAX_OBSERVED_CELLS = 20_000_000
# A study of sensitivity simulates this many times `cells`.
SENSITIVITY_MULTIPLE = 16
