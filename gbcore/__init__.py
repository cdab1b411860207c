"""Granular-ball sampling and label-noise auditing on arrays and DataFrames."""

from gbcore.audit.auditor import NoiseAuditor
from gbcore.audited import AuditedGBABS
from gbcore.balls import Balls, granulate
from gbcore.gbabs import GBABS
from gbcore.ggbs import GGBS
from gbcore.igbs import IGBS

__all__ = ["GBABS", "GGBS", "IGBS", "AuditedGBABS", "Balls", "NoiseAuditor", "granulate"]
