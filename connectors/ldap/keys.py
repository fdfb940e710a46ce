"""An entry's identity."""

from connectors.ldap.directory import Directory
from connectors.ldap.dn import normal_dn
from connectors.ldap.entries import Attributes, Labels, label_of
from connectors.ldap.fields import Selection, conversion
from connectors.ldap.settings import Search
from syncd.connector import BadRecord, field_name

# entryUUID is last: 389 Directory Server adds it to old entries on an upgrade, which must not change keys.
SERVER_IDS = ("objectGUID", "ipaUniqueID", "nsUniqueId", "entryUUID")


class Keys:
    """Reads the configured key attribute, or else the server's own id."""

    def __init__(self, directory: Directory, search: Search) -> None:
        self._setting = setting = search.key
        self._chosen = Selection(directory, search.base, [field_name(setting)] if setting else [])
        self.attributes = self._chosen.attributes if setting else list(SERVER_IDS)
        self.labels = list(self._chosen.labels.values() if setting else map(label_of, SERVER_IDS))
        self._conversions = [(label, conversion(label)) for label in self.labels]
        self._by_dn = not self.labels or (directory.keyed_by_dn and not setting)

    def of(self, dn: str, attributes: Attributes) -> str | BadRecord:
        for label, convert in self._conversions:
            if label in attributes and (values := attributes[label]):
                if len(values) > 1:
                    message = (
                        f"its key {self._setting or label} has {len(values)} values. A key must have one value, "
                        "so remove the others."
                    )
                    return BadRecord(None, dn, message)
                if key := convert(values[0]).strip():
                    return key
        if self._by_dn:
            return normal_dn(dn)
        if self._setting:
            return BadRecord(None, dn, f"it has no {self._setting}, which is its key. Give it one.")
        mend = "Let the bind account read it, or set key beside base."
        return BadRecord(None, dn, f"it shows no id ({', '.join(SERVER_IDS)}). {mend}")

    def require_met(self, labels: Labels) -> None:
        self._chosen.require_met(labels)
