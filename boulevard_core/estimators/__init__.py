"""What the two estimators share. They themselves are in `estimator`, which pickles name."""
