"""A folder for each family: its parameters, dynamics, own methods, recipes and record."""
