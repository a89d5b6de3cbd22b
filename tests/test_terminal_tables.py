import re

import pytest

from compexp_dist.blocks import Listing
from compexp_dist.reports.terminal import plain_text


@pytest.mark.parametrize("count", [3, 9, 10, 11, 30])
def test_a_table_of_any_width_keeps_every_number_whole_and_beside_its_run(count):
    names = [f"long_name_{i} (mm)" for i in range(count)]
    numbers = [-0.123451 - i for i in range(count)]
    text = plain_text([Listing(["run", *names, "status"], [[7, *numbers, "a few words"]])])
    assert max(map(len, text.splitlines())) <= 100
    rows = [line for line in text.splitlines() if line.lstrip().startswith("7 ")]
    assert re.findall(r"-[\d.]+", " ".join(rows)) == [f"{number:.6g}" for number in numbers]
