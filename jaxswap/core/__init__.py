"""What it takes to work with JAX: arrays, statuses, tiles, derivative rules and the cache."""
