"""The `gnss-integrity` command."""
