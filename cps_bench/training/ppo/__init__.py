"""`mappo` and `ippo-rnn`: recurrent teams trained by PPO in JAX."""
