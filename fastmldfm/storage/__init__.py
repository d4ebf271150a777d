"""Saving and loading results, and writing files whole or not at all."""
