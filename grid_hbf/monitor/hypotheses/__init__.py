"""One hypothesis of the mixture: the values that it is made of, its Kalman step, and how it can change."""
