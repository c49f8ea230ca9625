"""Base classes for users' own models."""
