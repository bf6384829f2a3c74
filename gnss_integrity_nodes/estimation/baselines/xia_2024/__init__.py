"""Xia, Wen and Hsu 2024: switchable factors under a chi-square test."""
