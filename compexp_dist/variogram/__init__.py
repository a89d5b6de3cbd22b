"""The covariance between the plots of a field, by Rao's MINQUE (Guyon and Prum)."""
