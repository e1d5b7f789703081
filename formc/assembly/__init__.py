"""Spaces on a mesh, Functions, boundary conditions, sparsity and the generic assembler."""
