"""What arrives: sources of cells, counted slot by slot."""

from rarequeue.sources._base import Source, Superposition
from rarequeue.sources._models import IBP, MMBP, MMPP, OnOff, Poisson, SwitchedPoisson

__all__ = ["IBP", "MMBP", "MMPP", "OnOff", "Poisson", "Source", "Superposition", "SwitchedPoisson"]
