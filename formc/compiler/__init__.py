"""From forms to kernel IR, one pass a file."""
