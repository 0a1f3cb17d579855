"""Every tuned constant of the leap engine. The lengths are those at the default `step`, and scale with it.

The chromatin's clock is the larger of the two rates of losing a mark. A scan of 1 on it gives each site about one turn.
"""

# A long step is this many short ones. Awake alleles take each of them, and sleeping ones a single scan.
SHORT_STEPS = 8
# The equations take a short step in this many parts.
MOMENTS = 4
# An allele wakes with this share of the active marks that it needs. A long scan cannot take it much further.
WAKING_SHARE = 0.25
# It also wakes while its transcript, or a variable, differs from a sleeper's by this share of its range.
NEGLIGIBLE = 0.01

# The long step on the clock, where a barrier of this many kT holds alleles repressed. A long scan is right only near
# balance, so it shrinks with the square of a lower barrier, down to where alleles simply drift.
HIGH_BARRIER = 8.4
LONGEST_LONG_STEP = 1.3
SHORTEST_LONG_STEP = 0.3
# A scan turns alleles too slowly by this share, times the square of its length on the clock. It is lengthened to match.
LAG = 0.032
# A cell is frozen if it expects fewer flips than this in a life. Its steps are then this many times as long.
FROZEN_FLIPS = 0.003
FROZEN_STRETCH = 5.0
# Marks are far from balance at birth and after a timed change. Steps start at these hours, and grow by this factor.
FIRST_HOURS = 0.06
GROWTH = 1.3

# Flips are this many times as sensitive to the balance between the two marks as to the speed of the clock.
BALANCE_WEIGHT = 4.0
# A long step ends once the sleepers' rates have changed by this share, since their mean would no longer do.
RATE_CHANGE = 0.8

# An allele is near the threshold within this many marks of it, times the root of its sites. The next four then apply.
NEAR = 0.9
# The longest step in hours, so that transcripts are followed. It holds too while a transcript rises or falls.
THRESHOLD_HOURS = 3.0
# A crossing changes the rates too late for its own scan. They may be this far off, as a length on the clock.
RESPONSE = 0.05
# A step may hold this many turns of a site between empty and marked. More would make dips fewer and longer.
FLICKERS = 1.6
# An allele that has not yet touched the threshold gets that times the chance of resting above it, or at least this.
FEWEST_FLICKERS = 0.1
# To make up for rates that were off, later steps may change them by this factor.
REPAYING = 4.0

# The error of the equations in a step, as a share of a variable's range. In a loop, errors add up and do not fade.
EQUATION_ERROR = 2e-3
LOOP_ERROR = 1e-5
# Equations never make a step shorter than these hours. Those that need less get a warning.
SHORTEST_HOURS = 0.01

# Hops of enhancers that change nothing are slowed, until they are this many times as fast as what they could affect.
MIXING = 20.0
# This many active alleles without enhancers take part in a step's competition at least, and stand for any others.
SPARE_RIVALS = 4
