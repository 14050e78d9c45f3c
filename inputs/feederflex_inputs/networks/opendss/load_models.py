"""OpenDSS's load models 1 to 8."""

from collections.abc import Mapping

from feederflex_physics.load_model import LoadModel, Term, zip_terms

_POWER, _CURRENT, _IMPEDANCE = zip_terms(0, 0, 1), zip_terms(0, 1, 0), zip_terms(1, 0, 0)
# Their kvar do not follow the load's shape.
FIXED_KVAR_MODELS = (6, 7)


def load_model(given: Mapping[str, float], rated_v: float) -> LoadModel:
    """`given` has the load's properties, and `rated_v` is across one of its branches."""
    zipv = [given.get(f"zipv{k}", 0.0) for k in range(7)]
    abrupt = (Term(1, 0, 0, tapered=False),)
    active, reactive = {
        2: (_IMPEDANCE, _IMPEDANCE),
        3: (_POWER, (Term(1, 2, 0),)),
        4: ((Term(1, given["cvrwatts"], 0),), (Term(1, given["cvrvars"], 0),)),
        5: (_CURRENT, _CURRENT),
        6: (abrupt, (Term(1, 0, 2),)),
        7: (abrupt, _IMPEDANCE),
        8: (zip_terms(*zipv[:3]), zip_terms(*zipv[3:6])),
    }.get(int(given["model"]), (_POWER, _POWER))
    band_pu, cutoff_pu = (given["vminpu"], given["vmaxpu"]), zipv[6] * (given["model"] == 8)
    return LoadModel(rated_v, active, reactive, band_pu, given["vlowpu"], cutoff_pu)
