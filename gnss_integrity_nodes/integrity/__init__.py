"""From an estimate to its protection levels and status."""
