"""The covariance between the plots of a field, by Rao's MINQUE (Guyon and Prum).

The yields' covariance matrix is V = sum_k gamma_k V_k. A *component* k is a set of lags, and V_k is
1 for the pairs of plots that are such a lag apart, and 0 elsewhere. The first component is the lag
0, so gamma[0] is the variance. `layout` defines these, and `minque` estimates gamma.
"""
