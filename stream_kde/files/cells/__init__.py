"""What a cell means: a number, a name or a flag."""
