"""CSV files and workbooks, as events."""
