"""Bytes in, lines and frames out."""
