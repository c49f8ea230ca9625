"""Reading people's files, and writing tables and models."""
