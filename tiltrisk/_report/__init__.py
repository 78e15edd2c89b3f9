"""A whole analysis as one page, for a reader."""
