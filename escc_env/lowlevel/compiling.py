"""Writing compiled functions, their random numbers, and the waits of a cold start."""

from escc_env.compiling.clock import CompileClock, compile_clock
from escc_env.compiling.decorators import helper, inline, kernel, only_with
from escc_env.compiling.filling import filling_the_cache
from escc_env.compiling.optional_code import use
from escc_env.compiling.rows import row_type
from escc_env.engine import randomness
from escc_env.engine.randomness import Key
from escc_env.support.aliases import Record, Table
from escc_env.support.waits import Notice
