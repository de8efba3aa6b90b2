"""The estimator's options, as people write them in files and in Python."""

import re

import numpy as np
import pytest

from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.options import Options, make_options


def test_numpys_numbers_serve():
    given = {"dim": np.int64(2), "window": np.float64(4), "bias": {np.str_("a"): np.float32(0.5)}}
    assert make_options(given) == Options(dim=2, window=4, bias={"a": 0.5})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"motion": "fast"}, "motion is 'fast'; give auto or linear or free or orbit"),
        ({"window": "6"}, "window is '6'; give a number"),
        ({"calibrate": "yes"}, "give true or false"),
        ({"bias": {"a": "far"}}, "give metres by node's name"),
        ({"bias": {7: 0.2}}, "give metres by node's name"),
        ({"window": 0}, "window is 0; give 0.001 to"),
    ],
)
def test_a_wrong_value_says_what_to_give(given, message):
    with pytest.raises(InputError, match=re.escape(message)):
        make_options(given)
