"""GNSS positioning with protection levels. The public Python interface is `gnss_integrity_nodes.api`."""

__version__ = "0.1.0"
