"""An adaptive histogram: cells that cover the whole line, follow the mass, and keep outliers and ties exactly."""
