"""What a unit knows while it runs, and the layout of the memory that Python hands it.

A row is W numbers, one for each lane. A point is HEADER rows of float64 and then d rows of
coordinates in the working precision; ledger.py has what may follow. A value of u is k rows of float64.
"""

from mlp.simd.frames import Doubles, Ints, Reals, Unit, Words

BLOCK = 128
"""Rows of normals made at a time: 8 kB in float32, which stays in the L1 cache."""
GENERATOR_ROWS = 8 + BLOCK // 2
"""Four rows of state, four to save them in, and a block's random angles."""

# The rows at the head of a point.
TAU = 0  # T - t, which rounding cannot make negative
READING = 1  # of the clock; see mlp.compiler.clock
SHARE = 2  # the weight of f at this point in its parent's sum
WEIGHT = 3  # of the path that led here, if paths have weights
HEADER = 4
SPARE_ROWS = 4  # of a ledger, beyond k
# The groups of k rows that follow a point in coupled.py: see linear.py.
GUESS, GUESS_SLOPE, GROWTH, RATE, COUPLING = range(5)
# The rows of `extras`. d rows each of jumps, a step's start, its volatility and normals follow.
DURATION = 0  # of the move that a unit is to work on
JUMPED = 1  # whether any lane has jumped in this step
ELAPSED = 2  # the part of the step that jumps have been drawn for
JUMP_TIME = 3  # of a lane's last jump, from the step's start
LOG_WEIGHT = 4  # what makes up for drawing rare jumps too often
EXTRAS = 5
NEVER = 1e30  # the JUMP_TIME of a lane without jumps

# What a move may keep of the one before, which had the same start and times.
NOTHING, FACTORS, MIRRORED_NOISE = range(3)
# Places in a unit's table of constants; those of the formulas follow.
OWN, COMMON, FIRST_FREE = range(3)
# Columns of the table of terms; see mlp.fixed.plan.Term.
LEVEL, TERM, PER_NODE, REPEAT, NODES, FINE, COARSE, COLUMNS = range(8)
TERMINAL = -1
MOST_LEVELS = 12
"""The coupled recursion has room for this many levels."""
MOST_COUNTED_JUMPS = 256.0
"""Up to this mean, a number of jumps is drawn by inversion, whose work grows with the mean."""
MOST_VARIANCE_FOR_IMAGES = 1.5
"""Beyond this variance over a box's squared width, the method of images loses survival in its rounding."""
# Places in `cursor`: the index of the next Sobol point, the next normal of the present one, and one to nudge.
NEXT_POINT, NEXT_STEP, NEXT_ROW, NUDGED = range(4)
# Places in `distortion`: a factor on all normals and an amount added to one. They are 1 and 0 but in a pilot.
STRETCH, NUDGE = range(2)
# What was not finite.
FAULT_G, FAULT_F, FAULT_PATH, FAULT_DATE = 1, 2, 3, 4


class State:
    """The fields of a unit's frame."""

    # The other units.
    normals_into: Unit  # (z, rows)
    move: Unit  # (x, y, kept): y ← X at y's time, started in x
    add_g: Unit  # (x, y, paths, total): total += the sum of g over paths from x. y is free to use
    add_f: Unit  # (x, u, sign, total): total += sign · x's SHARE · f(x, u)
    move_pair: Unit  # (x, y, z, tangents); see pair.py
    add_gradient: Unit  # as add_g, with the gradient
    reflect: Unit  # (start, point); see walls.py
    absorb: Unit  # (start, point, kept)
    draw_jumps: Unit  # (); see jumps.py
    draw_y: Unit  # (x); see nonlocal_term.py
    act: Unit  # (x, y, stop); see dates.py

    # This unit's own tables.
    constants: Reals
    vectors: Reals  # constants with one value a coordinate, d apiece
    indices: Ints

    # The problem.
    d: int  # coordinates of a point
    k: int
    stride: int  # rows of float64 that a point takes
    tabled_stride: int  # and a point with its tables; see linear.py
    rows: int  # of a value that f takes
    sites: int  # values that f takes: 2 if it is non-local or they are halves, else 1
    halved: int  # see coupled.py
    second_point: int  # whether f takes u at a point y too
    sample_points: int  # that one sample holds: its sites, and those of its pair
    weighted: int  # whether moves give a weight
    wide: int  # whether the working precision is float64
    f_uses_t: int
    f_uses_x: int
    start: Doubles  # the point (0, ξ)
    noises: int  # normals to a step: d, less the columns at the end of `mixing` that are zero
    mixing: Reals  # (d, d)
    cells: int  # of the clock, or 0 if it reads tau itself
    clock: Doubles
    rank: int  # of a term structure: its functions of time,
    basis: Doubles  # their tables,
    loadings: Reals  # and how much of each a coordinate's growth, shift and variance hold
    steps: int
    grid: Reals  # the times of Euler's steps
    merge: int  # steps of the grid that are taken as one
    bumps: Reals  # see bumped_pair.py
    square_roots: int  # see square_root.py
    order: Ints
    regression: Reals

    # Dates; see ledger.py. A stop is a time of the grid.
    states: int
    state_row: int  # the state's first, counted from the coordinates
    carried: int  # the same place, in rows of float64 from the point's start
    ledger: int
    mixes: int  # whether weights are a matrix
    stops: Doubles  # TAU and READING of each
    date_at: Ints  # each stop's date, or -1
    growths: Doubles  # Λ of each component at each stop; see linear.py

    # The estimator.
    M: int
    stratify: int
    depth: int  # of the top of the paper's tree
    mirrored: int  # whether terminal paths come in antithetic pairs
    counts: Ints  # see coupled.py
    guess: Doubles  # see linear.py
    coupling: Doubles
    blocks: int

    # Sobol points; see sobol.py, and mlp.sobol for the tables.
    sobol: int  # whether the root takes them
    next_point: Unit  # ()
    paths_a_point: int
    noise_rows: int  # normals that a step draws
    direction_numbers: Words
    reflections: int  # of each span's normals
    path_reflections: int  # of all a point's normals
    reflectors: Reals  # for the one kind, then the other
    spans: int
    bridge_steps: int
    splits: Ints
    step_spans: Ints
    turns: Reals
    scrambles: Words  # from here on, each thread has its own
    digits: Words  # of the next point, before it is scrambled
    cursor: Ints
    distortion: Reals
    skeleton: Reals
    point_fraction: Doubles

    # One thread's memory.
    generator: Words
    normals: Reals  # BLOCK rows
    noise: Reals  # 2 d + 8 rows
    factors: Reals  # 3 d + 2 rank rows, or 7 d + 2 with square-root coordinates
    scratch: Reals  # d rows for each list of formulas
    extras: Reals  # for jumps and walls
    spare_point: Doubles
    spare_value: Doubles  # with a gradient
    room: Doubles  # for a recursion's points and values
    stop: Ints
    fault: Ints
