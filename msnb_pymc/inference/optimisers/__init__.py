"""Maximum likelihood and posterior modes."""
