"""Pure JAX: no input, no output, no settings. Everything here needs 64-bit mode.

XLA compiles a loop well for a CPU only if it follows these rules, for which `xla` has the tools.
Read the optimised HLO after any change to an inner loop, because a `copy` of an array in its body
makes a step O(N). tests/kernels/test_scalar_loops.py and tests/escape/test_caged.py search for
such copies.

- Make every read of an array either feed its write or follow it. If XLA still copies, write the
  move at the start of the next pass, as with a `Move`.
- Leave out of a loop whatever can be bounded before it or done after it.
- Use `put` and `when`, and never a scatter, a sort or `lax.cond`.
- Read with `take` and an unsigned index, which XLA clamps at one end only.
- Find a minimum and its place with `least`, and compute the other values at that place again.
- XLA repeats cheap work, such as a random number, in each of its uses, and ignores barriers on a
  CPU. Carry such a value over from the pass before, or use `computed_once`.
- XLA may apply a random number's factor 2⁻⁵³ to the other operand of a product first, which
  underflows below 1e-292. Use `regions.part_of`.
- XLA fuses products into sums differently in different programs. Use `rounded_products` where two
  programs must give the same bits.
- Keep x and y of the displacements in separate arrays, and keep the number of arrays in a loop low.
  Equal disks in a square have none for radii or cell vectors.

On a GPU each fusion and each copy in a step is a kernel launch, and a loop of unknown length makes
the host wait. experiments/benchmarks/gpu_launches.py counts both without a GPU. `in_groups` defers
the writes of eight steps, and XLA then fuses a step into one launch, provided that nothing is read
at the index of a minimum. `least_by_slot` avoids that for the caged table's few candidates. For the
wide table it compiles too slowly, so a flight there takes two launches.
"""
