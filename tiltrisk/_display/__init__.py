"""Tables, canvases and files, which know no analysis."""
