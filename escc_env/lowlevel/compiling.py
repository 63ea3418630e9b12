"""Writing compiled functions, their random numbers, and noticing when numba compiles."""

from escc_env.compiling.clock import CompileClock, announcing_compilation, compile_clock
from escc_env.compiling.decorators import helper, inline, kernel
from escc_env.compiling.rows import row_type
from escc_env.engine import randomness
from escc_env.engine.randomness import Key
from escc_env.support.aliases import Record, Table
