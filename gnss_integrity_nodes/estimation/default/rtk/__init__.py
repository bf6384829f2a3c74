"""What a base station adds."""
