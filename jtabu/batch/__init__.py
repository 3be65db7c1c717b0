"""Many runs: blocks, compiling, threads, checkpoints and clusters."""
