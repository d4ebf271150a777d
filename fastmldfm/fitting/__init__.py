"""The public ``fit``: choose a model, estimate it, and say what is doubtful."""

from fastmldfm.fitting.public import fit

__all__ = ["fit"]
