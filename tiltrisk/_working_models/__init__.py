"""The regressions, learners and moment conditions on which the estimators rest."""
