"""The validation studies."""
