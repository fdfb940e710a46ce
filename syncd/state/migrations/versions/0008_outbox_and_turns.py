"""Alerts that are still to be delivered, requests that count against a shared rate limit, and when jobs are due."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.create_table(
        "outbox",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("url", sa.Integer(), nullable=False),
        sa.Column("mark", sa.String(), nullable=False),
        sa.Column("marks", sa.String(), nullable=False),
        sa.Column("marked_at", sa.Double(), nullable=False),
        sa.Column("reached", sa.String(), nullable=False),
        sa.Column("job", sa.String(), nullable=False),
        sa.Column("event", sa.String(), nullable=False),
        sa.Column("title", sa.String(), nullable=False),
        sa.Column("body", sa.String(), nullable=False),
        sa.Column("made_at", sa.Double(), nullable=False),
        sa.Column("error", sa.String(), nullable=True),
        sa.PrimaryKeyConstraint("id", "url"),
    )
    op.create_table(
        "turn",
        sa.Column("pool", sa.String(), nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("pool", "at"),
    )
    op.add_column("job", sa.Column("timetable", sa.String(), nullable=True))
    op.add_column("job", sa.Column("due_from", sa.Double(), nullable=True))
    op.add_column("job", sa.Column("timer_gaps", sa.String(), nullable=True))
    op.add_column("job", sa.Column("timer_asked_at", sa.Double(), nullable=True))
