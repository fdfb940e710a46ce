"""What syncd remembers: links, memberships, runs and the journal, on SQLite or PostgreSQL."""
