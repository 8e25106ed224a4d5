"""What every role is given: its settings, and a way to report its progress."""
