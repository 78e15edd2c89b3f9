"""From the user's data frame to checked columns."""
