"""The registry of models, `price`, and the plan of a book."""
