"""The RTK graph and filter of Zhang, Zhu and Zhang."""
