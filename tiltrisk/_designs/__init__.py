"""Which rows are analysed, and their design matrices on an orthonormal basis."""
