"""How lasting errors are shared out among links, when a few of them may have blocked paths.

Model. The errors follow Student's t, with a long tail only on the upper side, since a blocked path
never shortens a range. So where links disagree, those that read long are the ones to give way.
"""

import numpy as np

from swarmfix_core.base.arrays import Floats

_TAILS = 1.0
"""The degrees of freedom."""
_SHORT = 0.1
"""How much of that tail the lower side has."""


def lasting_variances(misses: Floats, redundancy: Floats, common: float) -> Floats:
    """(E,) one step of reweighting, for links whose errors have the variance `common` overall.

    They exceed a fitted shape by `misses`, which show the share `redundancy` of their variance.
    """
    squares = misses**2 / np.maximum(redundancy, 0.1) * np.where(misses > 0, 1.0, _SHORT)
    variances: Floats = (_TAILS * common + squares) / (_TAILS + 1)
    return variances * max(common / float(variances.mean()), 1.0)
