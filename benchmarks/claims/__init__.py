"""The experiments of benchmarks/papers.py, a module for each paper's authors."""
