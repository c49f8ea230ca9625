"""Dates, conventions and curve building. Dates end here: they become arrays once."""
