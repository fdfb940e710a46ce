"""Which accounts syncd has disabled for a leave or a block, and must enable again."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

_OWING_MARKS = (b"blocked", b"blocked, drifted", b"blocked, vouched", b"may be off")
_NEW_MARKS = {
    b"blocked, drifted": b"blocked",
    b"blocked while off": b"blocked",
    b"blocked, vouched": b"vouched",
    b"may be off": None,
}


def upgrade() -> None:
    op.add_column("link", sa.Column("owes_enable", sa.Boolean(), nullable=True))
    link = sa.table(
        "link",
        sa.column("kind"),
        sa.column("attributes"),
        sa.column("left_at"),
        sa.column("digest", sa.LargeBinary()),
        sa.column("owes_enable", sa.Boolean()),
    )
    is_off, is_unknown = (link.c.attributes.like(f'%"active":{value}%') for value in ("false", "null"))
    is_owed = (is_off & link.c.left_at.is_not(None)) | ((is_off | is_unknown) & link.c.digest.in_(_OWING_MARKS))
    op.execute(link.update().where(link.c.kind == "users", is_owed).values(owes_enable=True))
    for old, new in _NEW_MARKS.items():
        op.execute(link.update().where(link.c.digest == old).values(digest=new))
