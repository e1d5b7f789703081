"""A finite element form compiler."""

__version__ = "0.1.0"
