"""The analysis of one field trial, which is quick enough to need no cluster and no store."""
