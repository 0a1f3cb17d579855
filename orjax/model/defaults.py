"""What a run uses unless it is told otherwise. The command line and every function take their defaults from here."""

PRESET = "wild-type"
CELLS = 1000
DAYS = 100
SEED = 0
ENGINE = "leap"
STEP = 0.25
DEVICE = "auto"
TRACE_EVERY_DAYS = 0.25
DPI = 110
MIN_COUNT = 3

# Beyond this step, a sweep of `leap` cannot move the marks as far as its hours require.
COARSEST_STEP = 0.6
FINEST_STEP = 0.001
MIN_DAYS = 1e-6
MAX_DAYS = 100_000
