"""Oracle identity domains (OCI IAM, formerly IDCS)."""
