"""Wen, Meng and Hsu 2021: fault exclusion over a window."""
