"""The server's second id for a write, by which its audit trail may know it."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("journal", sa.Column("request_id", sa.String(), nullable=True))
    has_one = sa.text("request_id IS NOT NULL")
    op.create_index("journal_by_request_id", "journal", ["request_id"], sqlite_where=has_one, postgresql_where=has_one)
