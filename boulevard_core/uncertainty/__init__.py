"""Raw errors, their calibration, and the spread of a new observation."""
