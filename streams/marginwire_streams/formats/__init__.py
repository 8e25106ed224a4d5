"""Reading and writing files: tables, JSON and FIX."""
