"""Independent Strauss chains, cut into checkpointed segments."""
