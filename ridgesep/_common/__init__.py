"""What every part shares: messages, warnings, limits on memory, and running tasks in parallel."""
