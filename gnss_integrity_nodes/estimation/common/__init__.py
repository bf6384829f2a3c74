"""What all methods share: the window, snapshot fits and the geometry of the sky."""
