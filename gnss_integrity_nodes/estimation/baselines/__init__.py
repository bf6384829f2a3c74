"""The methods of five papers, to compare the default one with."""
