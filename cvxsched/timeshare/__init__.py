"""The perspective-log time allocation that wireless-powered schedulers share."""
