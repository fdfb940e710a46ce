"""`syncd init`: a commented config, with a mapping proposed from an export's header."""

import json
import os
import re
import shlex
import sys
from pathlib import Path

from syncd.cli.terminal import complain, say
from syncd.commands.check.service import is_hidden_from_the_service
from syncd.commands.init.proposal import Proposal, propose
from syncd.core.errors import ConfigError
from syncd.core.words import inert
from syncd.settings.config import SEARCHED
from syncd.settings.connectors import installed
from syncd.settings.secret import CREDENTIALS

_PACKAGES_HOME = "/usr/lib/syncd"
_EXAMPLE_ROWS = [
    {
        "employee_id": "1",
        "email": "sample@example.com",
        "first_name": "",
        "last_name": "",
        "status": "active",
        "teams": "",
    }
]
_CONFIG = """\
# Next: `syncd preview staff`, `syncd check --write`, `syncd plan`, and then `syncd run`.
# Relative paths start at this file's folder.

state: {state}

sources:
  hr:
    type: csv                          # also .tsv, .xlsx and .ods, and those in a .gz or .zip
    users:
      path: {path}
      key: {key}   # must never change for a person, and never be given to another
      # member: users.csv              # in a .zip with several tables
      # max_age: 36h                   # refuse an export that is no longer refreshed
    {groups_source}
  # corp:
  #   type: ldap                       # needs no `map` in the job
  #   url: ldaps://ldap.example.com
  #   bind_dn: cn=syncd,ou=services,dc=example,dc=com
  #   password: {{env: LDAP_PASSWORD}}
  #   users: {{base: "ou=people,dc=example,dc=com"}}
  #   groups: {{base: "ou=groups,dc=example,dc=com"}}

targets:
  app:
    url: https://app.example.com/scim/v2   # CHANGE: the SCIM base URL, without /Users
    dialect: standard                      # or oracle, indigo, soffid, aws, slack, github...
    auth:
      bearer: {{{token}}}   # a secret is {{env: NAME}}, {{file: PATH}} or {{credential: NAME}}

jobs:
  staff:
    source: hr
    target: app
    schedule: every 15m                # for `syncd daemon`; or a cron line
    guard: {{strict: true}}              # hold a run that gives, takes or swaps unusually much
    {date_order}
    users:
      # Whoever drops out of the export or of `where` is a leaver, and also loses their groups.
      # `active` below only switches the account off.
      {where}
      map:
{mapping}
      on_missing: disable              # what happens to a leaver; or delete, keep
      # delete_after: 30d
      # protect: [admin@example.com]   # never changed by syncd
    {groups_job}

# alerts:
#   urls: ["mailto://example.com?smtp=localhost&from=syncd@example.com&to=ops@example.com"]
"""


def write_starter(given: Path | None, export: Path | None) -> None:
    path = given or _usual_path()
    rows = installed("sources")["csv"].load().sample(export) if export else _EXAMPLE_ROWS
    proposal = propose(rows)
    where, date_order = " and ".join(proposal.access.where), proposal.access.date_order
    is_system = path.absolute().is_relative_to("/etc")
    text = _CONFIG.format(
        state="/var/lib/syncd/state.db" if is_system else "state.db",
        token="credential: app-token" if is_system else "env: APP_TOKEN",
        path=_quoted(_seen_from(path, export) if export else "people.csv"),
        key=_quoted(proposal.key),
        where=f"where: {_quoted(where)}" if where else '''# where: "status != 'Terminated'"''',
        date_order=f"date_order: {date_order}" if date_order else "# date_order: mdy",
        groups_source=_groups_source(proposal),
        mapping="\n".join(f"        {inert(line)}" for line in _mapping(proposal)),
        groups_job=f'{"" if proposal.groups else "# "}groups: {{map: {{displayName: "{{{{ name }}}}"}}}}',
    )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise ConfigError(
            f"{path} exists already, and syncd does not overwrite it. Name another file with -c."
        ) from None
    except OSError as error:
        raise ConfigError(f"cannot write {path}: {error.strerror}. Name another file with -c.") from None
    say(f"Wrote {path}.{' Please check these guesses:' if export else ''}")
    for guess in proposal.guesses if export else ():
        say(f"  - {guess}")
    flag = "" if path in SEARCHED else f" -c {shlex.quote(str(path))}"
    unset = "the target" if export else "the source and the target"
    say(f"Next: set {unset} in it, and see the result with `syncd preview staff{flag}`.")
    if is_system:
        say(f"Put the target's token in {CREDENTIALS / 'app-token'}, and try it with `syncd check{flag}`.")
    elif sys.prefix == _PACKAGES_HOME and not given:
        say("The service does not read this file. To write its config instead, run this command with sudo.")
    if is_system and export and is_hidden_from_the_service(export):
        complain(
            f"the service cannot see {export.resolve()}. Move it to a folder such as /srv, and change `path`.",
            "warning",
        )


def _usual_path() -> Path:
    here, of_the_service = SEARCHED
    is_for_the_service = sys.prefix == _PACKAGES_HOME and os.geteuid() == 0
    return Path(os.environ.get("SYNCD_CONFIG") or (of_the_service if is_for_the_service else here))


def _seen_from(config: Path, export: Path) -> str:
    inside = export.resolve().is_relative_to(config.parent.resolve())
    return os.path.relpath(export.resolve(), config.parent.resolve()) if inside else str(export.resolve())


def _quoted(text: str) -> str:
    return text if re.fullmatch(r"[A-Za-z/][\w./-]*", text) else json.dumps(text, ensure_ascii=False)


def _groups_source(proposal: Proposal) -> str:
    if not proposal.groups:
        return '# groups: {from_column: teams}     # cells such as "Sales|Berlin"'
    column, separator = proposal.groups
    return f'groups: {{from_column: {_quoted(column)}, separator: "{separator}"}}'


def _mapping(proposal: Proposal) -> list[str]:
    lines = [f"{path}: {json.dumps(template, ensure_ascii=False)}" for path, template in proposal.attributes.items()]
    lines += [f"# {guess}" for guess in proposal.access.guesses]
    return lines + ([f"# Not mapped: {', '.join(proposal.unused)}"] if proposal.unused else [])
