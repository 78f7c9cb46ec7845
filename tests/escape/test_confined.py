import bigboro_jax as bb


def test_a_collectively_stable_packing_is_not_told_to_raise_its_budget():
    a = 1 + 3**0.5
    core = bb.Packing.from_positions([(1, 1), (1, -1), (-1, 1), (-1, -1), (a, 0), (0, a)], 2 * a)
    # The precise engine compiles nothing.
    settings = {"runs": 2, "max_steps": 50, "engine": "precise", "workers": 1}
    held = bb.escape_times(core, bb.Forward(), "1e-8", **settings).message
    assert "no escape is to be expected" in held
    assert "max_steps" not in held
    free = bb.escape_times(bb.construct(layers=0), bb.Forward(), "1e-8", **settings).message
    assert "raise max_steps" in free
