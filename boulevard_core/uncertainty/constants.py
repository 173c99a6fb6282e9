"""Every fitted constant that sets the width of an interval. The rest is derived or measured on
the table in hand, but for a few guards against degenerate fits, which stand beside their code.

To see what another value would do, change it and run `python -m benchmarks intervals --against
HEAD`. They are read when a model is trained, so a change here leaves
stored models as they are.
"""

LEARNING_CURVE = 0.27
"""The gap between two fits falls as the rows to the power of minus this. For a mean it would be
0.5, but more rows also get finer trees, and another sample is tuned differently. At 0.3, 95%
intervals were right on average, but covered under 93% where the signal was weak."""

NOISE_POOLING = 0.25
"""The share of a residual's variance that is taken from rows with a like estimate."""

DAMPING = 0.9
"""Times the likeliest power of a raw error. Narrow by luck misleads more than wide."""

EVEN_EVIDENCE = 30.0
"""With this many independent differences, their quantiles count as much as the kernel's own
normal ones. Far fewer cannot show a tail at all."""

CONTRIBUTION_FLOOR = 0.3
"""A contribution is a mean of contrasts, in which most of their floor averages out."""

SMOOTH_BIAS = 0.58
"""Times the bootstrap's mean squared error. The rest is at jumps, and is allowed for there."""

JUMP_STEP = 0.03
"""The share of the rows that trees blur a jump over, and so the step that looks for one."""

FLAT_STEEPNESS = 0.5
"""What noise alone gives a flat model. It keeps such a model's ripples from passing for jumps."""

JUMP_BIAS = 1.4
"""Times a row's steepness, for its bias in standard errors."""

MOST_JUMP_BIAS = 5.9
"""Its limit. That is lower where the whole model is steep, as its standard errors then show."""

BLANK_MARGIN = 1.05
"""What blanks cost is known from few rows, and the costs of several do not quite add up."""
