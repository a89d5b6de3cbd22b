"""Linear models of planned experiments: their terms, their effects and the analysis of variance."""
