"""Simulated drives, and faults to inject into any drive."""
