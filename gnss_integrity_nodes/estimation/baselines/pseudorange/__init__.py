"""The parts that the three Hong Kong papers share."""
