"""Starts, sequential least squares, identification and the number of factors."""
