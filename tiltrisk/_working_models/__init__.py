"""The designs, regressions and learners on which the estimators rest."""
