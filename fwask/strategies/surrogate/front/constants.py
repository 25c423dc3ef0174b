"""The tuned numbers for fronts, set on the tuning problems of `benchmarks.fronts`."""

BEYOND = 0.3  # How far past the front a point still counts, in extents.
KNEE = 0.7  # In median heights. Above it a model sees the logarithm.
STRETCH, CORNERS = 40, 64  # The most points and corners of the front that one spark weighs.
NEAR, FAR = 80, 30  # Results that its models see, once there are more: by its stretch; elsewhere.
END_TURN = 4  # One spark in so many tries for an end of the front,
LEAST_END_GAIN = 0.002  # if that promises so many extents.
FINEST = 0.3  # The last amplitude of the search of the models, in distances between results.
MOST_LIMITS = 3  # With more that are broken, one model serves for the worst.
