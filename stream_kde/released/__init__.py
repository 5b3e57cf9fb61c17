"""Classes and functions as the first release had them, on top of those that have taken their place.

Nothing in the product uses them. A program reaches them by their old import paths, which `moved` serves.
"""
