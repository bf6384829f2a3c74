"""The published methods, composed of a few shared parts."""
