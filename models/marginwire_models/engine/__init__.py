"""Wires the other packages into `Engine.step`: intake, publishing and snapshots."""
