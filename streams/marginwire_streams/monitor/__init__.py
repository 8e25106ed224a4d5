"""The monitor role: a copy of every shard, for the API and the page."""
