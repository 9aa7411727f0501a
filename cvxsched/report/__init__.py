"""Figures, the HTML report, and exports of stored results."""
