"""Directories as sources: live LDAP servers and LDIF files."""
