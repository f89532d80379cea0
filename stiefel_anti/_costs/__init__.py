"""Cost objects: all that a solver sees of a tensor or a wave function."""
