"""Made-up sentences about animals (class 0) and vehicles (class 1)."""

import numpy as np
import pandas as pd

_SEEN = "dog cat horse cow sheep goat rabbit fox", "car bus truck train van taxi tram scooter"
_UNSEEN = "wolf deer pig tiger monkey squirrel", "motorcycle ambulance jeep sedan limousine bicycle"
_FRAMES = ("We saw a {} near the {}", "There is a {} behind the old {}", "Somebody left the {} at the {}")
_PLACES = "school river station market bridge church library harbour museum"


def sentences(rows=120, *, unseen=False):
    """With `unseen`, the sentences name other animals and vehicles."""
    random, y = np.random.default_rng(int(unseen)), np.arange(rows) % 2
    nouns = [random.choice((_UNSEEN if unseen else _SEEN)[code].split()) for code in y]
    texts = [random.choice(_FRAMES).format(noun, random.choice(_PLACES.split())) for noun in nouns]
    return pd.DataFrame({"text": texts}), y
