"""Receivers' binary protocols, for files and streams alike."""
