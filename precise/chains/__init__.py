"""Reference Markov chains in absolute coordinates, at any precision.

They follow section 3 of Höllmer, Noirault, Li, Maggs and Krauth (arXiv:2109.13343), and share no
physics code with the fast kernels that they check.
"""

from precise.chains.bits import default_bits, minimum_bits
from precise.chains.custom import Proposal, Rule
from precise.chains.disks import Disks
from precise.chains.escape import escape_time
from precise.chains.event_chain import Event, EventChain, State
from precise.chains.metropolis import Metropolis, Trial

__all__ = [
    "Disks",
    "Event",
    "EventChain",
    "Metropolis",
    "Proposal",
    "Rule",
    "State",
    "Trial",
    "default_bits",
    "escape_time",
    "minimum_bits",
]
