"""SCIM 2.0 and its dialects, as a target and as a source."""
