"""What a user reads: errors, logs, progress bars and tables."""
