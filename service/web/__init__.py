"""What every route shares: keys, error bodies, request bodies and their documentation."""
