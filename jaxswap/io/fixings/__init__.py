"""Files of past fixings."""
