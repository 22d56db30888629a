"""Every study, by the name under which ``results.json`` stores it."""

from slejax.studies.errors import ErrorOptions
from slejax.studies.options import StudyOptions
from slejax.studies.power import PowerOptions
from slejax.studies.rates import RateOptions

_KINDS: tuple[type[StudyOptions], ...] = ErrorOptions, RateOptions, PowerOptions
STUDIES = {kind.record.study: kind for kind in _KINDS}
