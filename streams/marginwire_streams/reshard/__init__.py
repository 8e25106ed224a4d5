"""`marginwire reshard`: a stopped book to another number of shards."""
