"""The analysis of a group: its study, the maps of each contrast, and the order of its steps."""
