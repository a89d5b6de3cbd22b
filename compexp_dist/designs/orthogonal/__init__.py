"""Linear orthogonal arrays (Jourdan and Collombier 2001).

An array of q^k runs is the span of a k x d generator over GF(q). The searches hold a generator as
its d columns, each coded as the integer whose base-q digits are its entries, top row lowest.
"""
