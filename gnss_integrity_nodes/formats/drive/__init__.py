"""Several files to one ordered stream of records."""
