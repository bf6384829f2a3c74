"""Carrier phase against a base station: arcs, differences, and the search for integers."""
