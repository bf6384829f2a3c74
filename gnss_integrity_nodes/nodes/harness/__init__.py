"""Runs the nodes for the command line and the launch files."""
