"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from syncd.core.errors import SyncdError


def job_names(context: typer.Context, incomplete: str) -> list[str]:
    from syncd.settings.config import find_config
    from syncd.settings.document import Document

    try:
        given = context.params.get("config")
        jobs = Document(find_config(given and Path(given))).values.get("jobs")
    except SyncdError:
        return []
    return [name for name in jobs if name.startswith(incomplete)] if isinstance(jobs, dict) else []


ConfigFile = Annotated[
    Path | None,
    typer.Option(
        "--config",
        "-c",
        metavar="FILE",
        help="The config. Default: $SYNCD_CONFIG, ./syncd.yaml or /etc/syncd/syncd.yaml.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Verbose = Annotated[
    bool, typer.Option("--verbose", "-v", help="On a terminal, show every write and the whole of each list.")
]
Job = Annotated[str, typer.Argument(metavar="JOB", help="The name of a job in the config.", autocompletion=job_names)]
Jobs = Annotated[
    list[str] | None,
    typer.Argument(metavar="JOB", help="The names of jobs. Default: all of them.", autocompletion=job_names),
]
Who = Annotated[str, typer.Argument(metavar="WHO", help="A person's key in the source, or their login.")]
Person = Annotated[str, typer.Argument(metavar="WHO", help="A person's key, login or email, or a part of their name.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask for confirmation.")]
KindName = Annotated[
    str,
    typer.Option("--kind", metavar="KIND", help="The kind of record: users, groups, or the name of a custom resource."),
]
MOMENT = "Write 2026-01-31, 2026-01-31T08:00, or how long ago, such as 2h."
Run = Annotated[int, typer.Argument(metavar="RUN", min=1, max=2**31 - 1, help="A run's number, as in `syncd status`.")]
