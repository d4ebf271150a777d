"""Summaries, CSV export and the HTML report."""
