"""Each of the command's jobs, as a function from files or objects to results."""
