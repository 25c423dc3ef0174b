"""The tuned numbers of the rockets, set on `benchmarks.structured` with seeds from 100 up.

`HOP_REACH` was set on `benchmarks.tuning.stock`, with the same seeds. Lengths are in sides of the
box, times the rocket's own scales.
"""

# Launching.
FIRST_RADIUS = 0.2  # Of a new rocket, at most.
HOP_REACH, LEAST_HOP = 4.0, 0.01  # Of one at a level next to the best's: in hops; at least.
STARTS = 5  # Random points, of which it takes the furthest from all that is known.
CAPACITY = 3  # Pending sparks for each parameter.

# The radius.
WIDEST_RADIUS = 1.0
RADII = (1, 0.3, 3)  # Multiples of it, for steps that go out side by side.
POOR_RATIO, GOOD_RATIO = 0.1, 0.7  # Of a step's gain to its promise.
WIDENING, NARROWING, MOST_NARROWING = 2.0, 0.5, 0.1  # After a step.
FAILURE_SHRINKAGE = 0.7  # After a probe that failed.
STEP_REACH = 1.0  # A level that is more radii away is not tried.

# The scales.
RESCALING, BEND_FLOOR = 0.05, 0.05  # The rate at which they follow the bends; a share of the mean.
NEAR_BOUND, AT_BOUND = 0.25, 1e-3  # Between these, a scale follows the distance to the bound,
ROOM_RATE, BOUND_RATE = 0.6, 0.1  # at this rate. At the bound it returns to 1 at this one.
DISASTER = 3.0  # A step that loses so many times its promise makes it wary of the bounds it neared.
WARINESS = 0.4  # It then keeps this share of its distance from them.

# The models.
NEIGHBOURS, NOISY_NEIGHBOURS = 4.0, 5  # For each parameter; times as many.
WILD = 30.0  # A result is left out if it is so many times steeper than most.
LIMIT_KNEE = 0.02  # Of a broken limit's excess. Above it, the logarithm may be modelled.

# Probes.
PROBE, PROBE_ROOM = 0.25, 0.7  # Their length, in radii; the most of the way to a bound.
TOO_NEAR, TOO_FAR = 0.02, 2.0  # In radii: results between these cover their direction in full.
LEAST_COVER = 0.15  # After a miss, a direction with less is probed.

# Limits.
CAUTION = 1.0  # Deviations by which a step keeps inside one,
CAUTION_SHARE = 0.5  # if that costs at most this share of its gain.
LEAST_FIRMNESS, SOFTENING = 1.5, 0.8  # The least penalty; how it falls back with each step.

# Noise.
NOISE_DOUBT = 2.0  # Deviations within which a step has kept its promise.
SIGNAL, CALMING = 2.0, 0.8  # At the bottom, the radius narrows until a probe shows this much.
FEW = 10  # The noise is taken to lie in at most so many residuals.
NOISY_LEAD = 0.5  # A shared result must be below this share of its best to move it.

# Trust, and the wide model's share.
TRUST_RATE = 0.2
SHAKEN, BAFFLED = 0.4, 0.3  # Below these it probes all round; and hands over to a firework.
TRUST_POWER, LEAST_YIELD = 3.0, 0.03
YOUTH = 10  # Rounds of d + 2 results, after which it yields half in any case.

# Burning out.
CLOSER, LOOKS = 0.05, 2  # With nothing promised it looks this much closer, so many times.
GIVING_UP = 1e-3  # Of its gap to the best, which a step must promise.
SAME_END = 0.005  # So near another's end, it has nothing new to find.

# Fits that crawl along a valley. One that is behind burns out.
CRAWL, CRAWL_ROUNDS = 0.02, 1.5  # It gains less than this share in so many rounds of d + 2.
SCOUTING = 0.7  # The share of the best one's turns that then go to another.
