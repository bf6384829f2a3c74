"""Wrong conventions in the input: found from the data, put right for every method, and named."""
