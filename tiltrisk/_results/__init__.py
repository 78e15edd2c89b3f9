"""What a fit returns: the results, their tables and figures, and their saved form."""
