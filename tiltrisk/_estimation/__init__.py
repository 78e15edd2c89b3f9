"""The estimators, each written once as a function of a block of row weights."""
