"""Solutions as the messages that a stack and RViz take."""
