"""From a job file to checked cases, and from a store back to them."""
