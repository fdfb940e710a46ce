"""One module for each kind of server that needs code. The others are profiles in `quirks.py`."""

from threading import Event

from connectors.scim.dialects.indigo import Indigo
from connectors.scim.dialects.oracle.domain import Oracle
from connectors.scim.dialects.soffid import Soffid
from connectors.scim.dialects.standard import Standard
from connectors.scim.settings import ServerSettings

_WITH_CODE = {"oracle": Oracle, "indigo": Indigo, "soffid": Soffid}


def open_dialect(settings: ServerSettings, stop: Event) -> Standard:
    return _WITH_CODE.get(settings.dialect, Standard)(settings, stop)
