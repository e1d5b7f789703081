"""The kernel IR, its printers, the JIT and the cache."""
