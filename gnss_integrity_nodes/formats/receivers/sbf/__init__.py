"""Septentrio Binary Format (mosaic-X5 Reference Guide, chapter 4)."""
