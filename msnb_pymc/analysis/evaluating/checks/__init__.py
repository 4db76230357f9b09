"""Signs in the data that an assumption of the CMF fails."""
