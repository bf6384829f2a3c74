"""The solutions that are free of each fault."""
