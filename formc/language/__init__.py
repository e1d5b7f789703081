"""The expression DAG, its operators, and forms with their transformations."""
