"""The kind `minque`: how precise the estimators of a field's covariance are.

The true covariance is rho^distance, and a *component* is its value at one distance. MINQUE needs a
prior guess at rho. Its rivals are MIVQUE, which is MINQUE given the true rho, and the classical
estimator.
"""
