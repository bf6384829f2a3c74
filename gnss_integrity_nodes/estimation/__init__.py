"""From observations to a position: snapshot solvers, the iSAM2 window and the named methods."""
