"""The sources and targets that come with syncd. It finds them through entry points."""
