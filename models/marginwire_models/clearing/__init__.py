"""The clearing day: booking, the close, expiry, loans, dividends and splits."""
