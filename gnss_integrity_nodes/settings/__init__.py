"""How settings are declared, checked and loaded."""
