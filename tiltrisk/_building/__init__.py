"""From a formula, a data frame and options to a study that the estimators can read."""
