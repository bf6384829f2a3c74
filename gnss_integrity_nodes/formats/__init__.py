"""Readers and writers of files and receiver protocols."""
