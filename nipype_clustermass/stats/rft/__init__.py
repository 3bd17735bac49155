"""Random field theory, one file for each law."""
