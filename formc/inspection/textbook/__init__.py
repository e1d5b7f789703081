"""Kernels as a course would write them: plain loops over points and basis functions."""
