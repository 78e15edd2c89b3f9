"""The prediction that is evaluated, with one adapter for each library of fitted models."""
