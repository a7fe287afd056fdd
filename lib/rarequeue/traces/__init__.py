"""From a packet log to a source: read the cells per slot, fit a model to them, and replay them."""

from rarequeue.traces._fit import fit, log_likelihood
from rarequeue.traces._read import read_counts
from rarequeue.traces._replay import replay

__all__ = ["fit", "log_likelihood", "read_counts", "replay"]
