"""The database, which is all that the processes of a deployment share."""
