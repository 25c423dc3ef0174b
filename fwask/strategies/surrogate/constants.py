"""The tuned numbers of SurrogateFWA. `benchmarks.tune` scores them, and searches for better ones.

Amplitudes are in sides of the box. Their changes are logarithms, for each result and parameter.
"""

# The wide model.
OPENING = 8  # Sparks of a Latin hypercube, before there is a model; at most 2 d + 1.
CLOSEST = 0.01  # In lengths. Of two results that are closer, it sees the better.
FIT_STEPS, REFIT_SHARE = 12, 0.04  # Of L-BFGS, once this share of its results is new.
ROUNDS, SPARKS, LEADERS = 6, 150, 5  # Of the fireworks that search it.
WIDEST, NARROWEST = 0.35, 0.02  # Their first and last amplitudes.
REDRAW = 0.15  # The chance that one of their sparks draws a choice afresh.
KNEE = 2.0  # In median heights. Above it, the model sees the logarithm of a value.
DEEP = 0.2  # Of the best well's depth: the least of a rival's.
RIDGE = 0.05  # In deviations of the values: the least rise that parts two wells.

# The share of the wide model. Gains are in spreads; see `Ledger`.
SPREAD = 0.6  # The quantile of the first results from which it is measured.
DRY = 0.004  # Once the best well promises less, another is tried,
RIVAL_WORTH = 0.3  # whose promise counts for this much.
PRICE, DIGIT_PRICE = 0.005, 0.3  # The least worth of a firework's trial; its fall with each digit.
LOCAL_WORTH = 1.0  # Times the mean gain of the fireworks' trials,
LOCAL_MEMORY = 10  # of which so many count.
MISSES, FORGIVING = 20, 0.5  # So many halve the worth of a promise; a win leaves this share.
WIN = 0.1  # Of its promise, which a wide spark must gain to win.
BEATEN = 1.0  # Misses that a firework's gain counts as.
LEAST_SHARE, MOST_SHARE = 0.02, 0.85

# Launching.
FIRST_AMPLITUDE = 0.15
RIVAL_AMPLITUDE = 0.08  # Of one in a well that the wide model has seen.
FRESH_AMPLITUDE, FRESH_PACE = 0.18, 1.35  # Of a later firework, anywhere.
REVISIT_AMPLITUDE = 0.1  # Of one that goes back over a spent one's ground.
REVISIT_SLOWING, SLOWEST_PACE = 10, 0.5  # So many launches halve its pace.
POLISH_AMPLITUDE, POLISH_PACE = 0.001, 2.0  # Of one that follows the sweep.
GIVEN_AMPLITUDE = 0.1  # The most round a point from outside.
STRETCH = 0.8  # One that moves to a shared result is shaped as the lengths to this power.
OPENING_REDRAW = 0.3  # The chance that an opening spark draws a choice afresh.

# Taking over from an earlier search, as after a correction. Set on `benchmarks.revisions`.
EXPERIENCE = 4  # Rounds of d + 2 results that make one.
PAST_MISSES = 0.5  # Of the wide model, for each of them.
PAST_GAIN = 0.02  # What the firework is taken to have been earning.
CLOUD, CLOUD_REACH = 4, 3.0  # Best results for each parameter; within so many median distances.
CLOUD_FLATNESS = 100  # The most that the axes of their spread differ.

# The amplitude.
LARGEST_AMPLITUDE = 0.25
GROWTH, SHRINKAGE = 0.9, 0.17  # After an explosion spark that is no worse, and one that is.
HEMMED_SHRINKAGE = 0.1  # A factor on that, against a constraint.
LARGEST_CHANGE = 0.7
DAMPING = 0.1  # For each other pending spark.
FOLLOWING = 0.35  # Of the way toward the length of a guiding step that improved,
SHORTEST_STEP, LONGEST_STEP = 0.08, 2.4  # counted within these, in typical sparks.
MISS_SHRINKAGE = 0.24  # After a guiding spark that did not improve.
SETTLED_STEP = 0.01  # A trusted model whose step is shorter has found the bottom.
BARREN, BARREN_STEP = 1.0, 0.06  # So has any other, after so many rounds without a gain.
MOST_HASTE = 3.5  # The most that it then shrinks at once.
NOISE_GROWTH, LARGEST_NOISE_GROWTH = 0.3, 0.5  # While the curvature is lost in noise.
MOVING_IF_MIXED, MOVING_IF_DISCRETE = 0.3, 0.6  # The least chance that a spark changes a level.

# The shape.
RESHAPING, MOST_RESHAPING = 0.135, 0.3  # Of the way toward the Hessian.
WIDEST_CURVATURE = 30  # Times the median, either way.

# The guiding spark.
GUIDED_SHARE, GUIDED_POWER = 0.9, 0.6  # Of sparks: share / (d + 2) ** power.
MOST_CREDIT = 1.5  # Guiding sparks that the wide model's results can earn it.
RADIUS = 3  # In typical sparks, times the reach.
LEAST_REACH, MOST_REACH = 0.3, 2.6
REACH_GROWTH, REACH_SHRINKAGE = 0.3, 0.35
FULL_STEP = 0.8  # Of the radius; a longer one that improves extends the reach.
TRUST_RATE = 0.08
TRUSTED, SWEEP_TRUST, BAFFLED_TRUST = 0.5, 0.33, 0.165
LINE = ((2.4, 0.5), (5.8, 0.25), (14,))  # Multiples of the step,
LINE_IN_FLIGHT = 4  # which go out when so many sparks are pending.
CLOSE_TO_KNOWN, CLOSE_TO_AWAITED = 0.05, 0.15  # Of the step; a closer spark would teach nothing.
CAUTION = 0.4  # Deviations by which it keeps inside a constraint.
FAILURE_MARGIN = 0.2  # On a scale from -1, success, to 1: above the centre's own level,
LOWEST_FAILURE, HIGHEST_FAILURE = -0.5, -0.2  # and within these.

# The explosion.
CANDIDATES = 48  # For each spark.
BOLDNESS = 8.0  # Deviations taken off a candidate's prediction: explosions are there to learn.
LEAD = 1.4  # Guiding steps ahead of the centre that it explodes, on open, continuous ground.
MOST_REDRAW = 0.7  # The chance that a spark draws a choice afresh.
NEIGHBOURS_A_SPARE = 75  # A larger model takes longer to fit, so it serves for more sparks.

# The neighbours that a model sees: (d + 1) * max(NEIGHBOURS * (d + 2), LEAST_NEIGHBOURS).
NEIGHBOURS, LEAST_NEIGHBOURS = 0.69, 6.7
NOISY_NEIGHBOURS = 3  # Times as many.

# Burning out.
PATIENCE_BEHIND, PATIENCE_AHEAD = 3, 26  # In rounds of d + 2 results,
LEAST_CATCHING_UP = 0.1  # in which it must close this share of its gap to the best.
SAME_WELL = 0.02  # So near a better one's last centre, it has nothing new to find.
RETIRED_RADIUS = 0.02  # Its results within this are dropped.

# Many workers.
CAPACITY = 64  # Pending sparks of one firework. Sharing so many among several scored less.
