"""Printed tables. They import part of statsmodels, so they are imported when one is wanted."""
