"""Where a gateway's messages come from."""
