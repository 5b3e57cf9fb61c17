"""One reader for each file format. Each yields `Cells`: the wanted columns, as they were written."""
