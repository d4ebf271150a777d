"""Starts, sequential least squares and identification."""
