"""Policies for any system that plan with the offline problems."""
