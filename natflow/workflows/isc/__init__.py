"""Inter-subject correlation and its differences, after Herbec et al."""
