"""Files and frames to a checked panel and its design matrices."""
