"""The precise engine's chain for each kind of algorithm.

Given the `State.chain` of a fast run, it goes on from there. Only users' functions need JAX, so
their modules are imported when they are needed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bigboro_jax import algorithms
from bigboro_jax.escape.job import Reference
from precise import chains
from precise.chains.arithmetic import Draw
from precise.chains.escape import Chain
from precise.chains.molecular import MolecularDynamics
from precise.chains.sampler import Sampler, heat_bath


def _pairs(vectors: Any) -> Any:
    return None if vectors is None else np.stack([vectors.x, vectors.y], axis=-1).tolist()


def _metropolis(
    start: Reference, disks: chains.Disks, algorithm: Any, draw: Draw, fast: None
) -> Chain:
    if algorithm.functions:
        from bigboro_jax.escape.engines.precise_rules import precise_proposal

        proposal = chains.Proposal(precise_proposal(algorithm, disks.context), algorithm.name)
        return chains.Metropolis(disks, proposal, algorithm.delta, draw)
    if algorithm.local:
        kind = algorithm.name.removeprefix("metropolis-")
        return chains.Metropolis(disks, kind, algorithm.delta, draw)
    # The fast engine spans its moves with the cell vectors as given, not with the shortest.
    ax, ay, bx, by = (disks.context.mpf(str(x)) for row in start.packing.box for x in row)

    def anywhere(_: Any, draw: Draw) -> list[Any]:
        first, second = (disks.context.mpf(draw()) - 0.5 for _ in range(2))
        return [first * ax + second * bx, first * ay + second * by]

    return chains.Metropolis(disks, chains.Proposal(anywhere, algorithm.name), 1, draw)


def _event_chain(
    start: Reference, disks: chains.Disks, algorithm: Any, draw: Draw, fast: Any
) -> Chain:
    state = fast and chains.State(
        int(fast.active), _pairs(fast.velocity), _pairs(fast.velocities), float(fast.to_end)
    )
    if not algorithm.functions:
        return chains.EventChain(disks, algorithm.name, draw, **algorithm.parameters, state=state)
    from bigboro_jax.escape.engines.precise_rules import precise_rule

    function = precise_rule(algorithm, disks.context)
    rule = chains.Rule(function, algorithm.disk_velocities, algorithm.name)
    return chains.EventChain(disks, rule, draw, algorithm.chain_time, state=state)


def _sampler(start: Reference, disks: chains.Disks, algorithm: Any, draw: Draw, fast: Any) -> Chain:
    if not algorithm.functions:
        return Sampler(disks, heat_bath(algorithm.delta), draw, name=algorithm.name)
    from bigboro_jax.escape.engines.precise_samplers import precise_program

    program = precise_program(algorithm, disks)
    state = program.converted(fast.state) if fast else program.init(disks, draw)
    return Sampler(disks, program.step, draw, state, algorithm.name)


def _molecular(
    start: Reference, disks: chains.Disks, algorithm: Any, draw: Draw, fast: Any
) -> Chain:
    return MolecularDynamics(disks, draw, fast and _pairs(fast.tracks.velocity))


_KINDS: dict[type[algorithms.Algorithm], Callable[..., Chain]] = {
    algorithms.MetropolisAlgorithm: _metropolis,
    algorithms.EventChainAlgorithm: _event_chain,
    algorithms.SamplerAlgorithm: _sampler,
    algorithms.MolecularDynamics: _molecular,
}


def reference_chain(
    start: Reference,
    disks: chains.Disks,
    algorithm: algorithms.Algorithm,
    draw: Draw,
    fast: Any = None,
) -> Any:
    """`disks` may have moved since `start`."""
    return algorithm.among(_KINDS)(start, disks, algorithm, draw, fast)
