"""A group's design: its formula, each image's row, and which images belong together."""
