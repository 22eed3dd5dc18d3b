import jax

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
# The tests' data are small, so their time goes to compiling.
jax.config.update("jax_disable_most_optimizations", True)
