"""Strict stand-ins for vendors' servers, as WSGI applications. They share no code with syncd."""
