"""What a form compiles to: a report, exact element tensors, bases and source code."""
