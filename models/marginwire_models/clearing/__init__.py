"""The clearing day: booking, the ledger of what is owed and published, the close, expiry, loans and splits."""
