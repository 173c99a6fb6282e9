"""The empirical studies of Zhou and Hooker (arXiv:1806.09762), one module each."""
