"""Readers of other programs' meshes. Each gives a `Listing` of what its file holds."""
