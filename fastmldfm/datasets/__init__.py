"""Data that ship with the package."""

from fastmldfm.datasets.employment import us_employment

__all__ = ["us_employment"]
