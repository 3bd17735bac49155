"""The interface that writes a report."""
