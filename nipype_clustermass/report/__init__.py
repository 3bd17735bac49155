"""Figures and the HTML page. Everything here is given data, and reads no user file."""
