"""The satellites' measurements and their errors."""
