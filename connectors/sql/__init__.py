"""The SQL source."""
