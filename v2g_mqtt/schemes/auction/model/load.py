"""The assumed load of a day, since the paper's Fig. 5 is lost."""

import numpy as np

from v2g_mqtt.schemes.auction.model.tariff import Floats

_PEAK_KW = 30_000.0
_NIGHT_SHARE = 0.55
_HUMPS = ((11.0, 2.6, 0.32), (19.5, 2.1, 0.45))  # Each one's hour, width in hours, and share.


def assumed_load_kw(times_s: Floats) -> Floats:
    """A town with a late-morning peak, and a higher one in the evening."""
    share: Floats = np.full(len(times_s), _NIGHT_SHARE)
    for hour, width_h, height in _HUMPS:
        apart_h = (times_s / 3600 - hour + 12) % 24 - 12
        share += height * np.exp(-((apart_h / width_h) ** 2) / 2)
    return _PEAK_KW * share
