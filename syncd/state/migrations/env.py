"""Alembic's entry: migrates over the connection, and inside the transaction, that `schema.py` hands it."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], render_as_batch=True)
context.run_migrations()
