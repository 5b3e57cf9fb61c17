"""The experiments of Y. Slaoui, "Recursive kernel density estimators under missing data", and its formulas."""
