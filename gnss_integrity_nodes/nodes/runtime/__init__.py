"""What every node stands on: parameters, topics and diagnostics."""
