"""Granular-ball sampling and label-noise auditing on arrays and DataFrames."""

import sys

from gbcore.audited_gbabs import AuditedGBABS
from gbcore.balls import Balls, granulate
from gbcore.gbabs import GBABS
from gbcore.ggbs import GGBS
from gbcore.igbs import IGBS
from gbcore.noise_auditor import NoiseAuditor

__all__ = ["GBABS", "GGBS", "IGBS", "AuditedGBABS", "Balls", "NoiseAuditor", "granulate"]

# The modules that users' pickles name.
sys.modules["gbcore.audited"] = sys.modules[AuditedGBABS.__module__]
sys.modules["gbcore.audit.auditor"] = sys.modules[NoiseAuditor.__module__]
