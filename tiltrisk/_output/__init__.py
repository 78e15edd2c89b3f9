"""The objects that users hold, and the tables, figures and files that they make."""
