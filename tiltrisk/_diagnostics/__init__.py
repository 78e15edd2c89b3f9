"""Signs that an answer is shaky, as numbers and as warnings."""
