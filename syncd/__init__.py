"""Makes SCIM servers follow a directory. The only public module is `syncd.connector`."""
