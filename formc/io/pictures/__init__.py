"""What `plot` draws. Importing a module here imports matplotlib."""
