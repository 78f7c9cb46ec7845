"""The kinds of dynamics in the fast engine, one module each."""

from bigboro_jax import algorithms
from bigboro_jax.kernels.dynamics.base import Dynamics
from bigboro_jax.kernels.dynamics.event_chains import Chains
from bigboro_jax.kernels.dynamics.metropolis import Trials
from bigboro_jax.kernels.dynamics.molecular import Collisions
from bigboro_jax.kernels.dynamics.samplers import Steps

KINDS: dict[type[algorithms.Algorithm], type[Dynamics]] = {
    algorithms.MetropolisAlgorithm: Trials,
    algorithms.EventChainAlgorithm: Chains,
    algorithms.SamplerAlgorithm: Steps,
    algorithms.MolecularDynamics: Collisions,
}
