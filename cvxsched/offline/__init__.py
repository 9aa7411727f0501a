"""The hindsight and stationary optima."""
