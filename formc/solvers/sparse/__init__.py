"""The loops that solvers spend their time in, as native code on several threads.

Each has a twin in NumPy or SciPy, for small arrays and for the NumPy back end. No result depends on
the number of threads.
"""
