"""Classes, exposure, amounts of every size, the choice of loss, and monotone constraints."""
