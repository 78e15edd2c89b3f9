"""From the formula, the options and the data to a study for each completed data set."""
