"""The shard role: from the journal, through the engine, to the output topics."""
