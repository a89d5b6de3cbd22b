"""D- and I-optimal designs, which are the best for a stated linear model."""
