"""Running graphs until a store is complete."""
