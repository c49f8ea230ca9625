"""The table type, and its forms: terminal, CSV, plots and HTML."""
