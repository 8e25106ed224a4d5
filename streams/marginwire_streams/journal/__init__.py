"""Reading the journal and the snapshots: for recovery, for the audit, and for a shard's earlier states."""
