"""The methods of `TiltRisk`, by job. Each takes the options, and calls the steps."""
