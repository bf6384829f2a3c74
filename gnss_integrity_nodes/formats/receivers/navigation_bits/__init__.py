"""Broadcast navigation messages, from their bits to ephemerides and ionosphere terms."""
