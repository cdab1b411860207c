"""What more checked labels would probably add to a model's accuracy.

With p the class probabilities from the features after all checks, and c the class that half of the checks would have
predicted, the second half has gained the mean over rows of max(p) - p[c]. Learning curves follow a power law (Viering
and Loog, 2023), so the next doubling of the checks is expected to gain a fixed share of what the last one did.
"""

import numpy as np

from gbcore.audit.checks import Checked, CheckedModel, Revision
from gbcore.audit.noise_model import NoiseModel
from gbcore.data.rows import Rows
from gbcore.utils.seeding import fixed_draw

FEWEST_TO_FORECAST = 40  # checks; half of fewer say next to nothing
PAYING_GAIN = 0.005  # of accuracy; less is within what another seed changes
_NEXT_DOUBLING = 2**-0.5  # for an error that falls with the root of the checks
_HALVINGS, _ROWS = 4, 3000


def gain_of_doubling(rows: Rows, model: NoiseModel, checked: Checked) -> float | None:
    """Return the accuracy on true labels that as many checks again would add, or None if that cannot be told."""
    count = len(checked.positions)
    if count < FEWEST_TO_FORECAST or rows.votes:
        return None
    at = np.union1d(fixed_draw(len(rows.y), _ROWS), checked.positions)
    space, proba, given = rows.matrix("space")[at], model.proba[at], rows.y[at]
    places, matrix = np.searchsorted(at, checked.positions), model.transitions.matrix

    def learned_from(used: np.ndarray) -> np.ndarray:
        some, own = Checked(checked.positions[used], checked.truth[used]), places[used]
        scores = CheckedModel.fit(space[own], some, rows.groups.ids, rows.classes, model.scaling).scores(space, at)
        return Revision.fit(proba[own], given[own], scores[own], matrix, some.truth).prior(proba, scores)

    now, rng, gains = learned_from(np.arange(count)), np.random.default_rng(rows.seed), []
    for _ in range(_HALVINGS):
        earlier = learned_from(np.sort(rng.permutation(count)[: count // 2])).argmax(axis=1)
        gains.append((now.max(axis=1) - now[np.arange(len(at)), earlier]).mean())
    return _NEXT_DOUBLING * float(np.mean(gains))
