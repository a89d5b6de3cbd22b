import galois
import numpy as np
import pytest

from compexp_dist.designs.orthogonal.field import field, prime_of


def test_prime_powers_are_recognised():
    assert [q for q in range(257) if prime_of(q)] == [
        q for q in range(257) if galois.is_prime_power(q)
    ]


@pytest.mark.parametrize("levels", [7, *(q for q in range(257) if prime_of(q) not in (None, q))])
def test_the_tables_are_those_of_the_galois_package(levels):
    (prime,), (degree,) = galois.factors(levels)
    tables, random = field(levels), np.random.default_rng(levels)
    base = galois.GF(prime, compile="python-calculate")
    modulus = galois.conway_poly(prime, degree) if degree > 1 else galois.Poly([1, 0], base)
    for a, b in random.integers(levels, size=(25, 2)).tolist():
        digits = np.transpose(np.unravel_index([a, b], [prime] * degree))
        x, y = (galois.Poly(base(row)) for row in digits)
        assert (tables.add[a, b], tables.multiply[a, b]) == (int(x + y), int(x * y % modulus))
    elements = np.arange(1, levels)
    assert (tables.multiply[elements, tables.inverse[elements]] == 1).all()
    assert (tables.add[elements, tables.negative[elements]] == 0).all()
