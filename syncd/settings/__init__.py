"""From the YAML file to validated models."""
