"""What files and SQL queries have in common: rows under a header become records."""
