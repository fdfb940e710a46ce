"""A resource type that only the server's /ResourceTypes describes."""

from scim2_models import ResourceType, Schema, ScimProvider
from scim2_server.applications.wsgi import WSGIApplication
from scim2_server.memory import InMemoryStorage
from scim2_server.utils import load_default_service_provider_config

from tests.support.site import write_table

URN = "urn:example:scim:schemas:Room"


class Rooms(WSGIApplication):
    def __init__(self):
        attributes = [{"name": name, "type": "string", "multiValued": False} for name in ("code", "label")]
        schema = Schema.model_validate({"id": URN, "name": "Room", "attributes": attributes})
        type_ = ResourceType.model_validate({"id": "Room", "name": "Room", "endpoint": "/Places", "schema": URN})
        config = load_default_service_provider_config()
        super().__init__(InMemoryStorage(), ScimProvider.from_discovery([schema], [type_], config=config))

    def target_settings(self, origin):
        return {"url": f"{origin}/v2"}


def test_a_table_keeps_it_in_step(make_site):
    site = make_site(Rooms())
    site.config["sources"]["hr"] = {"type": "csv", "resources": {"rooms": {"path": "rooms.csv", "key": "code"}}}
    rooms = {"type": "Room", "match": "code", "map": {"code": "{{ code }}", "label": "{{ label }}"}}
    site.config["jobs"]["staff"] = {"source": "hr", "target": "app", "resources": {"rooms": rooms}}
    for labels in ({"1": "Hall", "2": "Lab"}, {"2": "Office", "3": "Attic"}):
        write_table(site.folder / "rooms.csv", [{"code": code, "label": label} for code, label in labels.items()])
        site.run()
        assert {room.code: room.label for room in site.server.storage.resources} == labels
        site.assert_quiet()
    assert site("check", "--json").json["status"] == "ok"
