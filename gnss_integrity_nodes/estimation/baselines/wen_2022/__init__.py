"""Wen, Zhang and Hsu 2022: graduated non-convexity."""
