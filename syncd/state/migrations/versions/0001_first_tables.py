"""The first tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "held",
        sa.Column("job", sa.String(), nullable=False),
        sa.Column("run", sa.Integer(), nullable=False),
        sa.Column("plan", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("job"),
    )
    op.create_table(
        "job",
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("address", sa.String(), nullable=False),
        sa.Column("keys", sa.String(), nullable=False),
        sa.Column("revision", sa.String(), nullable=False),
        sa.Column("paused", sa.String(), nullable=True),
        sa.Column("success_at", sa.Double(), nullable=True),
        sa.Column("drift", sa.Integer(), nullable=True),
        sa.Column("announced", sa.String(), nullable=False),
        sa.Column("next_run_at", sa.Double(), nullable=True),
        sa.Column("next_reconcile_at", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "journal",
        sa.Column("run", sa.Integer(), nullable=False),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("job", sa.String(), nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("key", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("op", sa.String(), nullable=False),
        sa.Column("member", sa.String(), nullable=True),
        sa.Column("member_name", sa.String(), nullable=True),
        sa.Column("status", sa.String(), nullable=False),
        sa.Column("target_id", sa.String(), nullable=True),
        sa.Column("request", sa.String(), nullable=True),
        sa.Column("http_status", sa.Integer(), nullable=True),
        sa.Column("attempts", sa.Integer(), nullable=True),
        sa.Column("ecid", sa.String(), nullable=True),
        sa.Column("rid", sa.String(), nullable=True),
        sa.Column("audit", sa.String(), nullable=True),
        sa.Column("message", sa.String(), nullable=True),
        sa.Column("details", sa.String(), nullable=True),
        sa.Column("before", sa.String(), nullable=True),
        sa.Column("after", sa.String(), nullable=True),
        sa.PrimaryKeyConstraint("run", "seq"),
    )
    op.create_index("journal_by_ecid", "journal", ["ecid"], unique=False, sqlite_where=sa.text("ecid IS NOT NULL"))
    op.create_index("journal_by_key", "journal", ["key"], unique=False)
    op.create_index(
        "journal_by_member", "journal", ["member"], unique=False, sqlite_where=sa.text("member IS NOT NULL")
    )
    op.create_index(
        "journal_unsettled",
        "journal",
        ["job"],
        unique=False,
        sqlite_where=sa.text("status IN ('pending', 'unknown')"),
        postgresql_where=sa.text("status IN ('pending', 'unknown')"),
    )
    op.create_table(
        "link",
        sa.Column("job", sa.String(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("key", sa.String(), nullable=False),
        sa.Column("target_id", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("digest", sa.LargeBinary(), nullable=True),
        sa.Column("left_at", sa.Double(), nullable=True),
        sa.Column("echo", sa.String(), nullable=True),
        sa.Column("attributes", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("job", "kind", "key"),
    )
    op.create_index("link_by_target_id", "link", ["target_id"], unique=False)
    left = sa.text("left_at IS NOT NULL")
    op.create_index(
        "link_of_leavers", "link", ["job", "kind", "key", "left_at"], sqlite_where=left, postgresql_where=left
    )
    op.create_table(
        "membership",
        sa.Column("job", sa.String(), nullable=False),
        sa.Column("group_key", sa.String(), nullable=False),
        sa.Column("user_key", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("job", "group_key", "user_key"),
        sqlite_with_rowid=False,
    )
    op.create_index("membership_by_user", "membership", ["job", "user_key"], unique=False)
    op.create_table(
        "problem",
        sa.Column("job", sa.String(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("key", sa.String(), nullable=True),
        sa.Column("member", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("message", sa.String(), nullable=False),
        sa.Column("ecid", sa.String(), nullable=True),
        sa.Column("removal", sa.Boolean(), nullable=False),
        sa.Column("signature", sa.String(), nullable=False),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("retry_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("job", "position"),
    )
    op.create_table(
        "run",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("job", sa.String(), nullable=False),
        sa.Column("trigger", sa.String(), nullable=False),
        sa.Column("status", sa.String(), nullable=False),
        sa.Column("host", sa.String(), nullable=False),
        sa.Column("address", sa.String(), nullable=False),
        sa.Column("started_at", sa.Double(), nullable=False),
        sa.Column("finished_at", sa.Double(), nullable=True),
        sa.Column("counts", sa.String(), nullable=False),
        sa.Column("message", sa.String(), nullable=False),
        sa.Column("kinds", sa.String(), nullable=False),
        sa.Column("plan", sa.String(), nullable=True),
        sa.PrimaryKeyConstraint("id"),
        sqlite_autoincrement=True,
    )
    op.create_index("run_by_job", "run", ["job", "id"], unique=False)
