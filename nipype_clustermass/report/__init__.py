"""Figures, the HTML page and the terminal's text. All is drawn from results, and no user file."""
