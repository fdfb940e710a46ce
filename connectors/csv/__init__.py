"""The file source: CSV and its relatives, and spreadsheets."""
