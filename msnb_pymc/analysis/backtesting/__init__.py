"""Scores of forecasts against counts that came later."""
