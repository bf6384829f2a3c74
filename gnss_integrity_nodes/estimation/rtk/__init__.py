"""Carrier-phase positioning against a base station."""
