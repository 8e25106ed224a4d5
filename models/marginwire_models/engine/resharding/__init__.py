"""A shard's snapshot for another number of shards, from the snapshots of all the present ones."""
