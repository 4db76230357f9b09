"""The formula language, from its text to design matrices."""
